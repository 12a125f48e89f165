import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Table } from '../catalog/table';
import { now } from '../common/clock';
import type { Decision } from '../common/decision';
import { isError } from '../common/kinds';
import type { Options } from '../common/options';
import { type Context, usedInHandler } from '../context/context';
import { amending } from '../dialects/dialect';
import type { Connection, Pool } from '../run/connection';
import { Enforcer } from '../run/enforcer';
import type { Request } from '../run/execution';
import type { Asking } from '../run/permitted';
import { controlOf } from '../sql/transaction-control';
import { boundKnex } from './bound-knex';
import { stateOf } from './connection-state';
import { type DerivedKnex, knexFactory } from './derived-knex';
import { type Driver, driverNamed } from './drivers';
import { HandlerKnex } from './handler-knex';
import {
  classOf,
  type Client,
  type DriverConnection,
  type KnexInstance,
  type QueryObject,
  START,
  type Start,
} from './internals';
import { type Adapter, KnexConnection } from './knex-connection';
import { startOf } from './runner';
import { Unguarded } from './unguarded';

/** Knex's own timer starts a moment after ours. Its error is the one that applications know by its class, so ours waits for it. */
function yieldingToKnex<T>(answer: Promise<T>, timeout: number): Promise<T> {
  return answer.catch(async (error: unknown) => {
    if (isError(error) && error.name === 'KnexTimeoutError') await sleep(timeout + 1, undefined, { ref: false });
    throw error;
  });
}

/** Turns the calls of one Knex instance's clients into requests to its enforcer, each in its turn on its connection. */
export class KnexAdapter implements Adapter, Pool {
  readonly root: Client;
  /** The prototype that the root client had before it was guarded. */
  readonly base: Client;
  readonly driver: Driver;
  readonly enforcer: Enforcer;
  readonly handlerKnex: HandlerKnex;
  readonly keepPrepared: Adapter['keepPrepared'];
  private readonly createKnex: (client: Client) => DerivedKnex;

  constructor(knex: KnexInstance, options: Options, warn: (message: string) => void, amend?: (table: Table) => Table) {
    this.root = knex.client;
    this.base = classOf(this.root).prototype;
    const driver = driverNamed(this.root.driverName);
    this.driver = amend ? { ...driver, dialect: amending(driver.dialect, amend) } : driver;
    this.enforcer = new Enforcer(options, this.driver.dialect, this, warn);
    const { prepared } = this.driver;
    this.keepPrepared =
      prepared && (options.prepare ?? !prepared.optIn)
        ? (connection) => prepared.keep(connection, options.limits.preparedStatements)
        : undefined;
    this.createKnex = knexFactory(knex);
    this.handlerKnex = new HandlerKnex(this.root, this.base, this.createKnex);
  }

  bind(context: Context): DerivedKnex {
    return boundKnex(this.root, this.createKnex, context);
  }

  query(unguarded: Unguarded, on: DriverConnection, given: QueryObject | string): Promise<QueryObject> {
    const query = typeof given === 'string' ? { sql: given } : given;
    const start = this.startOf(unguarded, query);
    if (start.context.kind === 'handler') return Promise.reject(usedInHandler());
    const control = controlOf(query.sql);
    const overtakes = typeof given === 'string' && control === 'rollback';
    if (overtakes) stateOf(on, this.driver, unguarded.client).queue.rollbacks++;
    const connection = new KnexConnection(this, unguarded, on, query);
    const run = (): Promise<QueryObject> => {
      if (control === 'commit' || control === 'rollback') connection.queue.transactions++;
      return this.enforcer.query(this.request(unguarded, connection, query, start));
    };
    const turn = overtakes ? undefined : connection.takeTurn();
    const answer = turn ? turn.then(run) : run();
    return query.timeout ? yieldingToKnex(answer, query.timeout) : answer;
  }

  /** Never rejects: whatever goes wrong destroys the stream, so that its consumer hears of it. */
  async stream(
    unguarded: Unguarded,
    on: DriverConnection,
    query: QueryObject,
    sink: Writable,
    options: unknown,
  ): Promise<void> {
    try {
      const start = this.startOf(unguarded, query);
      if (start.context.kind === 'handler') throw usedInHandler();
      const connection = new KnexConnection(this, unguarded, on, query, { sink, options });
      await connection.takeTurn();
      await this.enforcer.stream(this.request(unguarded, connection, query, start));
      sink.end();
    } catch (error) {
      sink.destroy(error as Error);
    }
  }

  explain(unguarded: Unguarded, query: QueryObject, context: Context): Promise<Decision> {
    const start = { context, startedAt: now() };
    return this.withConnection(
      (connection) => this.enforcer.decide(this.request(unguarded, connection, query, start), 'explain'),
      unguarded,
      query,
    );
  }

  /** `apis` take the place of the context's. */
  permitted(unguarded: Unguarded, asking: Asking, apis?: readonly string[]): Promise<unknown[]> {
    const { context, startedAt } = startOf(unguarded.client, this.enforcer.ambient);
    const start = {
      startedAt,
      context:
        apis && context.kind === 'user' ? { ...context, subject: () => ({ ...context.subject(), apis }) } : context,
    };
    const query = { sql: 'permitted()', method: 'raw', options: this.driver.plain };
    return this.withConnection(
      (connection) => this.enforcer.permitted(this.request(unguarded, connection, query, start), asking),
      unguarded,
      query,
    );
  }

  hasSpare(): boolean {
    const { pool } = this.root;
    return (pool?.numUsed?.() ?? Infinity) + (pool?.numPendingAcquires?.() ?? 0) < (pool?.max ?? 0);
  }

  async withConnection<T>(
    work: (connection: Connection) => Promise<T>,
    unguarded = new Unguarded(this.root, this.base),
    query: QueryObject = { sql: 'reading the catalog' },
  ): Promise<T> {
    const on = await unguarded.client.acquireConnection();
    const connection = new KnexConnection(this, unguarded, on, query);
    try {
      await connection.takeTurn();
      return await work(connection);
    } finally {
      connection.release();
      await unguarded.client.releaseConnection(on);
    }
  }

  /** A statement that no runner has started, such as a `COMMIT`, starts now. */
  private startOf({ client }: Unguarded, query: QueryObject): Start {
    return (query[START] as (() => Start) | undefined)?.() ?? startOf(client, this.enforcer.ambient);
  }

  private request<Response>(
    unguarded: Unguarded,
    connection: Connection<Response>,
    query: QueryObject,
    { context, startedAt }: Start,
  ): Request<Response> {
    const { sql, bindings = [], method, output } = query;
    const { enforcer } = this;
    return {
      instance: enforcer,
      policies: enforcer.policies,
      connection,
      statement: { sql, bindings, native: bindings.length === 0 && !output && unguarded.isNative(sql) },
      // Only Knex's own compilers give a statement an `output`.
      origin: method === 'truncate' ? 'truncate' : output ? 'schema method' : undefined,
      context,
      startedAt,
    };
  }
}
