import type { Ask, Row } from '../catalog/reader';
import type { Table } from '../catalog/table';
import type { Eventually } from '../common/eventually';
import type { Reuse } from '../plan/reuse';
import type { Statement } from '../plan/statement';
import type { Session } from './session';

/** All that `run/` knows of Knex. `knex/` implements it. */

/** A row as a driver gives it: an object, or an array when the statement asked for that. */
export type ResultRow = Record<string | number, unknown>;

/** What came back for the application's statement. */
export interface Result {
  /** Empty for a statement that returns none. */
  readonly rows: readonly ResultRow[];
  /** The names of the columns in order, where the driver tells them. */
  readonly fields: readonly string[] | undefined;
  /** How many rows PostgreSQL says that it has written. */
  readonly count: number | undefined;
  /** What MySQL says of a write. */
  readonly header: { readonly affectedRows: number; readonly insertId: number | string } | undefined;
  /** The rows are arrays. */
  readonly positional: boolean;
  /** Puts these rows in place of the driver's, and takes the rewriter's columns out of the description. */
  setRows(rows: readonly ResultRow[]): void;
  /** Makes it the result of a write that returns no rows. */
  setCount(count: number, insertId: unknown): void;
}

/** The statement's connection, for one call of a handler. */
export interface HandlerDb {
  /** The Knex that the handler gets. */
  readonly db: unknown;
  /** A builder over the table, and what has been added to its `where`. */
  builder(table: Table): { readonly query: unknown; readonly condition: () => Statement | undefined };
  /** Makes `db` stop working. False if a lookup is still under way. */
  close(): boolean;
}

export interface SendOptions {
  /** It has gained a `returning` that the application must not see. */
  readonly asRows?: boolean;
  /** Its plan is kept, so the same text will come again. The driver may keep it prepared. */
  readonly reuse?: Reuse;
  /** Hears of the database's error before Knex's listeners do. */
  readonly onError?: (error: Error) => void;
}

/** Moves the rows of a stream that has started to its consumer, each batch through `reshape`. */
export type Pump = (reshape?: (rows: readonly ResultRow[]) => Eventually<readonly ResultRow[]>) => Promise<void>;

/** One statement's turn on a connection. Nothing else runs there until it is released. */
export interface Connection<Response = unknown> {
  readonly session: Session;
  /** Runs a statement of Estrela's own, as a part of the application's. */
  readonly ask: (sql: string, bindings?: readonly unknown[], native?: boolean) => Promise<Row[]>;
  /** The same past the application's timeout, since other statements may be waiting for the answer. */
  readonly askCatalog: Ask;
  /** Tells those who listen for failed statements. */
  reportRefusal(error: Error): void;
  /** The names of the columns that a select would return. */
  columnsOf(select: Statement): Promise<readonly string[]>;
  /** Sends the application's statement, or what it has become. */
  send(statement: Statement, options?: SendOptions): Promise<unknown>;
  /** Sends the application's statement as Knex has it. */
  sendUntouched(): Promise<unknown>;
  /** Starts to stream the application's statement, or what it has become. With `batched`, batches are given out full. */
  stream(statement: Statement, batched: boolean): Promise<Pump>;
  /** The answer to what was last sent, and the same as Knex expects it. */
  readonly result: Result;
  readonly response: Response;
  /** Runs `work` so that nothing of it remains if it throws, and the transaction around it stays usable. */
  atomically<T>(work: () => Promise<T>): Promise<T>;
  /** Each of the handler's statements goes through `onLookup`, which may refuse or change it. */
  openHandlerDb(onLookup: (lookup: Statement) => Statement): HandlerDb;
  readonly escape: (value: unknown) => string;
  /** Refuses options and settings of the driver that could change a statement after it has been checked. */
  requireSafeOptions(): void;
  /** Refuses options that give rows a shape in which a column cannot be found by its name or position. */
  requireFlatRows(): void;
  release(): void;
}

/** The instance's other connections. */
export interface Pool {
  /** Whether one can be had without waiting for another statement. */
  hasSpare(): boolean;
  withConnection<T>(work: (connection: Connection) => Promise<T>): Promise<T>;
}
