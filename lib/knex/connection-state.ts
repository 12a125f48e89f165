import { Session } from '../run/session';
import { ConnectionQueue } from './connection-queue';
import type { Driver } from './drivers';
import type { Client, DriverConnection } from './internals';
import type { LostTransaction } from './lost-transaction';
import { isSendingKnown } from './own-calls';
import type { PreparedStatements } from './prepared/prepared';

/** What is kept for one of the driver's connections for as long as it lives. */
export interface ConnectionState {
  readonly queue: ConnectionQueue;
  readonly session: Session;
  prepared?: PreparedStatements;
  /** Estrela has rolled back a transaction that the application has yet to end. */
  lost?: LostTransaction;
}

const states = new WeakMap<DriverConnection, ConnectionState>();

export function stateOf(connection: DriverConnection, driver: Driver, client: Client): ConnectionState {
  let state = states.get(connection);
  if (!state) {
    states.set(
      connection,
      (state = { queue: new ConnectionQueue(), session: new Session(driver.dialect, client.transacting === true) }),
    );
    if (client.connectionSettings) driver.adopt?.(connection, client.connectionSettings);
    for (const method of driver.methods) watch(connection, method, state.session);
  }
  return state;
}

/** A pool's hooks and other Knex instances call the driver directly. The session hears of that too, as it may set the search path. */
function watch(connection: DriverConnection, name: string, session: Session): void {
  const methods = connection as Record<string, ((...args: unknown[]) => unknown) | undefined>;
  const original = methods[name];
  if (!original) return;
  function watched(this: unknown, ...args: unknown[]): unknown {
    if (!isSendingKnown()) {
      const [given] = args as [string | { sql?: unknown; text?: unknown } | undefined];
      const text = typeof given === 'string' ? given : (given?.sql ?? given?.text);
      session.observe(typeof text === 'string' ? text : 'reset');
    }
    return original?.apply(this, args);
  }
  Object.defineProperty(connection, name, { value: watched, writable: true, configurable: true });
}
