import type { Writable } from 'node:stream';
import type { Ask } from '../catalog/reader';
import { EstrelaError } from '../common/errors';
import { isError } from '../common/kinds';
import type { Reuse } from '../plan/reuse';
import type { Statement } from '../plan/statement';
import type { Connection, HandlerDb, Pump, Result, SendOptions } from '../run/connection';
import type { Session } from '../run/session';
import { RESERVED_PREFIX } from '../sql/read/scanner';
import { controlOf } from '../sql/transaction-control';
import type { ConnectionQueue } from './connection-queue';
import { type ConnectionState, stateOf } from './connection-state';
import { type Driver, vetOptions } from './drivers';
import type { HandlerKnex } from './handler-knex';
import { CHECKED, type DriverConnection, type QueryObject } from './internals';
import { KnexResult } from './knex-result';
import { lacksSavepoints, LostTransaction, withLoss } from './lost-transaction';
import type { PreparedStatements } from './prepared/prepared';
import { openStream } from './stream/open-stream';
import type { Unguarded } from './unguarded';

const SAVEPOINT = `${RESERVED_PREFIX}write`;

/** What is the same for all connections of an instance. */
export interface Adapter {
  readonly driver: Driver;
  readonly handlerKnex: HandlerKnex;
  /** Missing if no statements are to be kept prepared. */
  readonly keepPrepared?: (connection: DriverConnection) => PreparedStatements;
}

/** Where the rows of a streamed statement go. */
export interface StreamTarget {
  readonly sink: Writable;
  readonly options: unknown;
}

/** One statement's turn on one of Knex's connections. */
export class KnexConnection implements Connection<QueryObject> {
  readonly session: Session;
  readonly queue: ConnectionQueue;
  private readonly driver: Driver;
  private readonly state: ConnectionState;
  private atomic = false;
  /** What the application's statement was last sent as. Knex leaves the driver's answer on it. */
  private sent: QueryObject;
  private holdsTurn = false;
  private readonly rollbacks: number;
  /** A stream outlives its turn, and its lookups end with its transaction. */
  private transactions = Infinity;
  private readonly deadline: number | undefined;
  private onError: SendOptions['onError'];

  constructor(
    private readonly adapter: Adapter,
    private readonly unguarded: Unguarded,
    private readonly connection: DriverConnection,
    private readonly original: QueryObject,
    private readonly target?: StreamTarget,
  ) {
    this.driver = adapter.driver;
    this.sent = original;
    this.state = stateOf(connection, this.driver, unguarded.client);
    ({ queue: this.queue, session: this.session } = this.state);
    this.rollbacks = this.queue.rollbacks;
    if (original.timeout) this.deadline = performance.now() + original.timeout;
  }

  /** Returns a promise only if there is something to wait for. */
  takeTurn(): Promise<void> | undefined {
    this.holdsTurn = true;
    return this.queue.enter();
  }

  release(): void {
    if (!this.holdsTurn) return;
    this.holdsTurn = false;
    this.transactions = this.queue.transactions;
    this.queue.leave();
  }

  get result(): Result {
    return new KnexResult(this.sent, this.driver, this.connection);
  }

  get response(): QueryObject {
    this.sent.method = this.original.method;
    return this.sent;
  }

  get ask(): Connection['ask'] {
    return async (sql, bindings, native) => this.driver.rows(await this.dispatch(this.own(sql, bindings), native));
  }

  get askCatalog(): Ask {
    return async (sql, bindings) => this.driver.rows(await this.dispatch(this.own(sql, bindings), false, false));
  }

  get escape(): Connection['escape'] {
    return (value) => (this.connection as { escape(value: unknown): string }).escape(value);
  }

  async columnsOf({ sql, native }: Statement): Promise<readonly string[]> {
    return this.driver.fields(await this.dispatch(this.own(sql), native)) ?? [];
  }

  send(statement: Statement, options?: SendOptions): Promise<unknown> {
    const query = (this.sent = this.outgoing(statement));
    this.onError = options?.onError;
    // For a write, the sqlite3 driver is told to expect no rows.
    if (options?.asRows) Object.assign(query, { method: 'raw', options: { ...query.options, ...this.driver.plain } });
    // The transaction of another instance takes no connection but its very own.
    return this.dispatch(query, statement.native, true, this.unguarded.foreign ? undefined : options?.reuse);
  }

  sendUntouched(): Promise<unknown> {
    this.original[CHECKED] = true;
    const { lost } = this.state;
    return lost ? this.endLost(lost) : this.dispatch(this.original);
  }

  async stream(statement: Statement, batched: boolean): Promise<Pump> {
    const { target, connection, queue, driver } = this;
    if (!target) throw new TypeError('The statement is not being streamed.');
    await queue.drain?.();
    this.requireWanted(true);
    const start = (sink: Writable) =>
      this.unguarded.stream(connection, this.outgoing(statement), statement.native, sink, target.options);
    return openStream({ start, target: target.sink, batched, connection, queue, driver });
  }

  async atomically<T>(work: () => Promise<T>): Promise<T> {
    if (this.unguarded.foreign) {
      const why =
        'This write needs a check after it has run, and a transaction of another Knex instance could commit before that. Start the transaction on the protected instance.';
      throw new EstrelaError('UNSUPPORTED_SQL', why);
    }
    const control = (sql: string) => this.dispatch(this.own(sql));
    let nested;
    try {
      nested = await this.driver.savepoint(control, `savepoint ${SAVEPOINT}`, this.connection);
    } catch (error) {
      if (lacksSavepoints(error)) return this.stakingTransaction(work);
      throw error;
    }
    if (!nested) await control('begin');
    this.atomic = true;
    try {
      const result = await work();
      await control(nested ? `release savepoint ${SAVEPOINT}` : 'commit');
      return result;
    } catch (error) {
      // PostgreSQL's own error leaves the caller's transaction aborted, as it does without Estrela.
      const aborted = nested && !(error instanceof EstrelaError) && isError(error) && 'severity' in error;
      if (!aborted)
        await this.undo(
          nested ? [`rollback to savepoint ${SAVEPOINT}`, `release savepoint ${SAVEPOINT}`] : ['rollback'],
        );
      throw error;
    }
  }

  openHandlerDb(onLookup: (lookup: Statement) => Statement): HandlerDb {
    const send = (query: QueryObject): Promise<QueryObject> => {
      const { sql, bindings = [] } = query;
      const lookup = onLookup({ sql, bindings });
      return this.dispatch(Object.assign(query, { sql: lookup.sql, [CHECKED]: true }), lookup.native);
    };
    const abandon = (): void => {
      // The lookup may never end, and whoever took this connection from the pool would wait behind it.
      if (this.driver.disposable) this.connection.__knex__disposed ??= 'A policy handler left a lookup running.';
    };
    return this.adapter.handlerKnex.open(this.connection, send, abandon);
  }

  reportRefusal(error: Error): void {
    const { __knexUid, __knexTxId } = this.connection as Record<string, unknown>;
    this.unguarded.client.emit('query-error', error, { __knexUid, __knexTxId, ...this.original });
  }

  requireSafeOptions(): void {
    vetOptions(this.driver, this.original.options);
    this.driver.vet?.(this.connection);
  }

  requireFlatRows(): void {
    if (this.driver.shape(this.original.options, this.connection) !== 'nested') return;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'The option "nestTables" hides which column is which, so policies cannot be applied to this result. Use column aliases instead.',
    );
  }

  /** Without a savepoint, the only way to take a write back is to roll back the transaction around it. */
  private async stakingTransaction<T>(work: () => Promise<T>): Promise<T> {
    this.atomic = true;
    try {
      return await work();
    } catch (error) {
      if (this.queue.rollbacks !== this.rollbacks) throw error;
      this.state.lost = new LostTransaction(this.connection, error);
      await this.undo(['rollback']);
      throw withLoss(error);
    }
  }

  /** Either way of ending it sends a rollback, in case the first has failed. */
  private async endLost(lost: LostTransaction): Promise<void> {
    const control = controlOf(this.original.sql);
    if (control !== 'commit' && control !== 'rollback') throw lost.refusal();
    await this.unguarded.query(this.connection, control === 'rollback' ? this.original : this.own('rollback'));
    this.state.lost = undefined;
    lost.end();
    if (control === 'commit') throw lost.refusal();
  }

  private async undo(statements: readonly string[]): Promise<void> {
    const send = (sql: string) => this.unguarded.query(this.connection, this.own(sql));
    try {
      for (const sql of statements) if (this.queue.rollbacks === this.rollbacks) await send(sql);
    } catch (error) {
      // The engine has lost the savepoint or the connection. Whatever is still open must never commit.
      await send('rollback').catch(() => {
        if (this.driver.disposable) this.connection.__knex__disposed ??= error;
      });
    }
  }

  private get quoted(): (error: unknown) => QueryObject {
    return (error) => {
      if (isError(error)) this.onError?.(error);
      return this.original;
    };
  }

  private own(sql: string, bindings: readonly unknown[] = []): QueryObject {
    return { sql, bindings, method: 'raw', options: this.driver.plain, [CHECKED]: this.quoted };
  }

  private outgoing({ sql, bindings }: Statement): QueryObject {
    const query: QueryObject = Object.assign({ [CHECKED]: undefined }, this.original);
    query.sql = sql;
    query.bindings = bindings;
    query[CHECKED] = this.quoted;
    if (this.driver.rewritten && sql !== this.original.sql) query.options = this.driver.rewritten(query.options, sql);
    return query;
  }

  private dispatch(query: QueryObject, native?: boolean, timed = true, reuse?: Reuse): Promise<QueryObject> {
    const { drain } = this.queue;
    if (drain) return drain().then(() => this.dispatch(query, native, timed, reuse));
    this.requireWanted(timed);
    const prepared = reuse && (this.state.prepared ??= this.adapter.keepPrepared?.(this.connection));
    const on =
      reuse && prepared
        ? prepared.connectionFor(query, reuse, this.atomic || this.session.inTransaction)
        : this.connection;
    return this.unguarded.query(on, query, native);
  }

  private requireWanted(timed: boolean): void {
    if (this.queue.rollbacks !== this.rollbacks || this.queue.transactions > this.transactions) {
      throw new Error('Transaction query already complete, run with DEBUG=knex:tx for more info');
    }
    // Outside a transaction it would commit at once. Other statements may be waiting for a read of the catalog.
    if (timed && this.state.lost) throw this.state.lost.refusal();
    // Knex tells the caller that the statement timed out.
    if (timed && this.deadline !== undefined && performance.now() > this.deadline)
      throw Object.assign(
        new Error(`Defined query timeout of ${this.original.timeout as number}ms exceeded when running query.`),
        { name: 'KnexTimeoutError' },
      );
  }
}
