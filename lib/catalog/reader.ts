import type { Naming, Table } from './table';

export type Row = Record<string, unknown>;

/** Runs one of Estrela's own statements and returns its rows. */
export type Ask = (sql: string, bindings?: readonly unknown[]) => Promise<Row[]>;

/**
 * What a connection sees of the catalog: the `current` one; one with its `own` transaction's changes, which may never
 * commit; or an `old` one, from when its transaction began, though its statements run on the tables as they are now.
 */
export type CatalogView = 'current' | 'own' | 'old';

/** How one engine's catalog is read. Each dialect has one. */
export interface CatalogReader {
  /** Equal for connections that see the same tables. */
  readonly database: string;
  readonly naming: Naming;
  /** The tables of a schema, or the one with this name. */
  readonly readTables: (ask: Ask, schema: string, name?: string) => Promise<Table[]>;
  /** The schemas that have tables, the one with the most first. */
  readonly listSchemas: (ask: Ask) => Promise<string[]>;
  /** A cheap value that changes whenever the schema does, where the engine has one. */
  readonly schemaVersion?: (ask: Ask, schema: string) => Promise<string>;
  /** Asked inside a transaction. Outside one the view is current. */
  readonly viewInTransaction: (ask: Ask) => Promise<CatalogView>;
}

/** A reader, and a connection to read on. */
export interface CatalogSource {
  readonly reader: CatalogReader;
  readonly ask: Ask;
}
