import type { Table } from '../catalog/catalog';
import type { Ask, Engine } from '../dialects/dialect';
import type { Statement } from '../plan/statement';

/** A row as a driver gives it: an object, or an array when the statement asked for that. */
export type ResultRow = Record<string | number, unknown>;

/** What came back for the application's statement. */
export interface Result {
  /** Empty for a statement that returns none. */
  readonly rows: readonly ResultRow[];
  /** The names of the columns in order, where the driver tells them. */
  readonly fields: readonly string[] | undefined;
  /** What MySQL says of a write. */
  readonly header: { readonly affectedRows: number; readonly insertId: number | string } | undefined;
  /** The rows are arrays. */
  readonly positional: boolean;
  /** Puts these rows in place of the driver's, and takes the rewriter's columns out of the description. */
  setRows(rows: readonly ResultRow[]): void;
  /** Makes it the result of a write that returns no rows. */
  setCount(count: number, insertId: unknown): void;
}

/** A loan of the statement's connection to a handler. */
export interface Loan {
  readonly db: unknown;
  /** A builder over the table, and what has been added to its `where`. */
  builder(table: Table): { readonly query: unknown; readonly condition: () => Statement | undefined };
  /** Calls the handler so that a statement on the guarded instance fails, where it would wait for this very connection. */
  call<T>(handler: () => T): T;
  /** False if a lookup is still under way. */
  end(): boolean;
}

/** The connection that a statement is to run on. It is all that enforcement knows of Knex. */
export interface Channel {
  /** The connection's settings, if they have been read. */
  engine: Engine | undefined;
  readonly ask: Ask;
  /** The names of the columns that a select would return. */
  columnsOf(sql: string): Promise<readonly string[]>;
  /** Runs the application's statement, or what it has become. With `asRows`, it has gained a `returning` that the application must not see. */
  send(statement: Statement, asRows?: boolean): Promise<Result>;
  /** Runs `work` so that nothing of it remains if it throws, and the transaction around it stays usable. */
  atomically<T>(work: () => Promise<T>): Promise<T>;
  lend(): Loan;
  readonly escape: (value: unknown) => string;
  /** Refuses options that give rows a shape in which a column cannot be found by its name or position. */
  requireFlatRows(): void;
}
