import type { Writable } from 'node:stream';
import type { Ask, Engine } from '../dialects/dialect';
import type { Statement } from '../plan/statement';
import type { Channel, Loan, Result, ResultRow } from '../run/connection';
import { EstrelaError } from '../common/errors';
import { RESERVED_PREFIX } from '../sql/read/scanner';
import type { Driver } from './drivers';
import { CHECKED, type Connection, type Outlet, type QueryObject } from './internals';
import { type Lane, laneOf } from './connection-queue';
import type { Lender } from './handler-knex';

const SAVEPOINT = `${RESERVED_PREFIX}write`;

/** The driver's answer, where Knex's `processResponse` will look for it. */
class KnexResult implements Result {
  constructor(
    private readonly query: QueryObject,
    private readonly driver: Driver,
    private readonly connection: Connection,
  ) {}

  get rows(): readonly ResultRow[] {
    return this.driver.rows(this.query);
  }

  get fields(): readonly string[] | undefined {
    return this.driver.fields(this.query);
  }

  get header(): Result['header'] {
    return this.driver.header?.(this.query);
  }

  get positional(): boolean {
    return this.driver.shape(this.query.options, this.connection) === 'arrays';
  }

  setRows(rows: readonly ResultRow[]): void {
    this.driver.setRows(this.query, rows);
  }

  setCount(count: number, insertId: unknown): void {
    this.driver.setCount(this.query, count, insertId);
  }
}

/** One statement's hold on its connection. */
export class KnexChannel implements Channel {
  readonly lane: Lane;
  /** The application's statement, with the answer on it once it has been sent. */
  answered: QueryObject;
  private readonly rollbacks: number;
  private commits = Infinity;
  private readonly deadline: number | undefined;
  private onError: ((error: unknown) => void) | undefined;
  private readonly quoted = (error: unknown): QueryObject => {
    this.onError?.(error);
    return this.original;
  };

  constructor(
    private readonly outlet: Outlet,
    private readonly connection: Connection,
    private readonly original: QueryObject,
    private readonly driver: Driver,
    private readonly lender: Lender,
  ) {
    this.answered = original;
    this.lane = laneOf(connection);
    this.rollbacks = this.lane.rollbacks;
    if (original.timeout) this.deadline = performance.now() + original.timeout;
  }

  get engine(): Engine | undefined {
    return this.lane.engine;
  }

  set engine(engine: Engine | undefined) {
    this.driver.vet?.(this.connection);
    this.lane.engine = engine;
  }

  /** For a stream, which outlives its turn in the lane: its lookups end with its transaction. */
  leaveLane(): void {
    this.commits = this.lane.commits;
    this.lane.leave();
  }

  readonly ask: Ask = async (sql, bindings = []) => this.driver.rows(await this.dispatch(this.own(sql, bindings)));

  readonly escape = (value: unknown): string => (this.connection as { escape(value: unknown): string }).escape(value);

  async columnsOf(sql: string): Promise<readonly string[]> {
    return (
      this.driver.fields(
        await this.dispatch(
          this.own(sql.replaceAll('?', this.engine?.syntax.features.has('numbered-placeholders') ? '\\?' : '?')),
        ),
      ) ?? []
    );
  }

  send(statement: Statement, asRows = false): Promise<Result> {
    const query = this.outgoing(statement);
    const { method } = query;
    // For a write, the sqlite3 driver is told to expect no rows.
    if (asRows) Object.assign(query, { method: 'raw', options: { ...query.options, ...this.driver.plain } });
    return this.dispatch(query).then((answered) => {
      answered.method = method;
      this.answered = answered;
      return new KnexResult(answered, this.driver, this.connection);
    });
  }

  /** A statement of one step need not hold the lane while it runs, if the driver's own queue keeps it in order. */
  get mayGoAlone(): boolean {
    return this.driver.ordered && !this.lane.drain;
  }

  /** Sends a statement that nothing follows. `onError` hears of its failure before anyone else. */
  sendAlone(statement: Statement, onError: (error: unknown) => void): Promise<QueryObject> {
    this.onError = onError;
    return this.dispatch(this.outgoing(statement));
  }

  /** Sends a statement that is not Estrela's to change. */
  pass(query: QueryObject | string): Promise<QueryObject> {
    return this.dispatch(
      typeof query === 'string' ? { sql: query, [CHECKED]: true } : Object.assign(query, { [CHECKED]: true }),
    );
  }

  stream(statement: Statement, sink: Writable, options: unknown): Promise<unknown> {
    this.requireWanted();
    return this.outlet.stream(this.connection, this.outgoing(statement), sink, options);
  }

  async atomically<T>(work: () => Promise<T>): Promise<T> {
    if (this.outlet.foreign) {
      const why =
        'This write needs a check after it has run, and a transaction of another Knex instance could commit before that. Start the transaction on the protected instance.';
      throw new EstrelaError('UNSUPPORTED_SQL', why);
    }
    const control = (sql: string) => this.dispatch(this.own(sql));
    const nested = await this.driver.savepoint(control, `savepoint ${SAVEPOINT}`, this.connection);
    if (!nested) await control('begin');
    try {
      const result = await work();
      await control(nested ? `release savepoint ${SAVEPOINT}` : 'commit');
      return result;
    } catch (error) {
      // PostgreSQL's own error leaves the caller's transaction aborted, as it does without Estrela.
      const aborted = nested && !(error instanceof EstrelaError) && error instanceof Error && 'severity' in error;
      if (!aborted)
        await this.undo(
          nested ? [`rollback to savepoint ${SAVEPOINT}`, `release savepoint ${SAVEPOINT}`] : ['rollback'],
        );
      throw error;
    }
  }

  lend(): Loan {
    const abandon = (): void => {
      // The lookup may never end, and whoever took this connection from the pool would wait behind it.
      if (this.driver.disposable) this.connection.__knex__disposed ??= 'A policy handler left a lookup running.';
    };
    return this.lender.lend(this.connection, (query) => this.pass(query), abandon);
  }

  requireFlatRows(): void {
    if (this.driver.shape(this.original.options, this.connection) !== 'nested') return;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'The option "nestTables" hides which column is which, so policies cannot be applied to this result. Use column aliases instead.',
    );
  }

  private async undo(statements: readonly string[]): Promise<void> {
    const send = (sql: string) => this.outlet.query(this.connection, this.own(sql));
    try {
      for (const sql of statements) if (this.lane.rollbacks === this.rollbacks) await send(sql);
    } catch (error) {
      // The engine has lost the savepoint or the connection. Whatever is still open must never commit.
      await send('rollback').catch(() => {
        if (this.driver.disposable) this.connection.__knex__disposed ??= error;
      });
    }
  }

  private own(sql: string, bindings: readonly unknown[] = []): QueryObject {
    return { sql, bindings, method: 'raw', options: this.driver.plain, [CHECKED]: this.quoted };
  }

  private outgoing({ sql, bindings }: Statement): QueryObject {
    const query: QueryObject = { ...this.original, sql, bindings };
    query[CHECKED] = this.quoted;
    if (this.driver.rewritten && sql !== this.original.sql) query.options = this.driver.rewritten(query.options, sql);
    return query;
  }

  private dispatch(query: QueryObject): Promise<QueryObject> {
    const { drain } = this.lane;
    if (drain) return drain().then(() => this.dispatch(query));
    this.requireWanted();
    return this.outlet.query(this.connection, query);
  }

  private requireWanted(): void {
    if (this.lane.rollbacks !== this.rollbacks || this.lane.commits > this.commits) {
      throw new Error('Transaction query already complete, run with DEBUG=knex:tx for more info');
    }
    // Knex has already told the caller that the statement timed out.
    if (this.deadline !== undefined && performance.now() > this.deadline)
      throw Object.assign(
        new Error(`Defined query timeout of ${this.original.timeout as number}ms exceeded when running query.`),
        { name: 'KnexTimeoutError' },
      );
  }
}
