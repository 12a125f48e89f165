import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { DriverConnection } from '../internals';
import { sendKnown } from '../own-calls';
import { LONGEST, type PreparedStatements } from './prepared';

type Callback = (error: { code?: unknown } | null | undefined, response?: unknown) => void;

interface Config {
  readonly text: string;
  name?: string;
}

interface PgClient {
  query(config: Config, callback: Callback): unknown;
  getTransactionStatus?: () => unknown;
  connection?: {
    parsedStatements: Record<string, string>;
    submittedNamedStatements?: Record<string, string>;
    close(message: { type: 'S'; name: string }): void;
  };
}

interface Named {
  readonly name: string;
  readonly template: number;
}

/** The name is unknown or taken, as after `discard all` or behind a pooler. */
const LOST = /^(26000|42P05)$/;
/** The types of the result or of the bindings are no longer those for which it was prepared. */
const STALE = /^(0A000|42...|22...)$/;

/** Behind a pooler, several processes share one session. */
const PREFIX = `estrela_${randomBytes(6).toString('hex')}_`;
let names = 0;

/**
 * A schema change can make a prepared statement fail, and it is then sent again. In a transaction that failure would be
 * final, so none is used there.
 */
export function keepPgStatements(connection: DriverConnection, max: number): PreparedStatements {
  const client = connection as PgClient;
  const wire = client.connection;
  // Poolers follow the protocol's own message, and not `deallocate`.
  const close = ({ name }: Named) => {
    Reflect.deleteProperty(wire?.parsedStatements ?? {}, name);
    Reflect.deleteProperty(wire?.submittedNamedStatements ?? {}, name);
    wire?.close({ type: 'S', name });
  };
  const statements = new LRUCache<string, Named>({ max, dispose: close });
  let current = 0;

  function query(config: Config, callback: Callback): void {
    const { text } = config;
    const known = statements.get(text);
    // Another template is of another catalog, and the types of the bindings may have changed with that.
    const named = known?.template === current ? known : { name: PREFIX + String(++names), template: current };
    if (named !== known) statements.set(text, named);
    client.query({ ...config, name: named.name }, (error, response) => {
      const code = String(error?.code);
      if (!error || !(LOST.test(code) || (named === known && STALE.test(code)))) {
        callback(error, response);
        return;
      }
      statements.delete(text);
      sendKnown(() => client.query({ ...config }, callback));
    });
  }

  const reusing = Object.assign(Object.create(connection) as DriverConnection, { query });
  return {
    connectionFor({ sql, options }, template, inTransaction) {
      current = template;
      const isIdle = !inTransaction && (client.getTransactionStatus?.() ?? 'I') === 'I';
      return wire && isIdle && sql.length <= LONGEST && !options?.name ? reusing : connection;
    },
  };
}
