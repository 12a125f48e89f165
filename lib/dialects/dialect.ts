import type { Ask, CatalogReader } from '../catalog/reader';
import type { Column, Table } from '../catalog/table';
import type { Language } from '../sql/language';

export interface Definition {
  readonly name: string;
  readonly text: string;
  readonly seesWrites: boolean;
  /** The privilege that the account lacks to see all that it reads. */
  readonly needs?: string;
}

export type Brackets = readonly [open: string, close: string];

export type EngineName = 'mysql' | 'postgres' | 'sqlite';

/** One kind of database server. */
export interface Dialect {
  readonly name: EngineName;
  /** Reads the settings of a connection that decide what a statement means. */
  readonly connect: (ask: Ask) => Promise<Engine>;
  /** A stored function can change those settings for good. */
  readonly functionsChangeSettings: boolean;
  /** The language under default settings, for checks that have no database. */
  readonly language: Language;
  /** The statements behind Knex's `columnInfo`, `hasTable` and `hasColumn`. They read no rows of the application. */
  readonly introspection: RegExp;
  /** Whether an error says that a foreign key points at no row. */
  readonly isMissingParent: (error: { code?: unknown; message?: unknown }) => boolean;
  /** Error codes that suggest that the catalog is out of date. */
  readonly isSchemaError: (error: { code?: unknown; message?: unknown }) => boolean;
}

/** A dialect under the settings of one connection. */
export interface Engine extends Language, CatalogReader {
  readonly name: EngineName;
  /** Equal for connections on which every statement means the same. */
  readonly signature: string;
  readonly searchPath: readonly string[];
  readonly quote: (name: string) => string;
  /** Whether `=` holds between two texts that are no column's. Undefined where only the server can tell. */
  readonly isSameText: (a: string, b: string) => boolean | undefined;
  /** Stands around a value, to give it the type and the collation that it would have in a column. */
  readonly asColumn: (column: Column, table: Table) => Brackets | undefined;
  /** Stands around a value, to convert it as a column would on storing it. */
  readonly castTo: (column: Column) => Brackets;
  /** A condition that holds unless two values of one type are equal or both NULL. */
  readonly distinct: readonly [open: string, between: string, close: string];
  /** A condition that is valid only while a column has its type. */
  readonly assertType?: (column: Column, table: Table) => string | undefined;
  /** The name that a column gets from the text of its expression. */
  readonly labelOf: (text: string) => string;
  /** The text of views and stored functions; empty where it cannot be seen. `seesWrites`: used in a check, it sees the rows just written. */
  readonly readDefinitions: (ask: Ask) => Promise<Definition[]>;
  /** The names of the functions and operators of these extensions, less those that another function has too. */
  readonly readMembers?: (ask: Ask, extensions: readonly string[]) => Promise<string[]>;
  /** The most bindings that one statement can have. */
  readonly mostBindings?: number;
  /** Characters that the driver would turn into others on their way to the server, after the statement has been checked. */
  readonly unsendable?: RegExp;
  /** A setting under which a merge cannot be checked. */
  readonly mergeObstacle?: string;
  /** Ends a select of Estrela's own, so that no setting of the session cuts its rows short. */
  readonly allRows: string;
  /** Ends a query so that the engine neither merges it nor pushes conditions into it. */
  readonly fence: string;
  /** Stands around an expression. It has the engine evaluate that, and gives a number that is not negative. */
  readonly probe: Brackets;
  /**
   * An engine that sees `owner = 1` in a `where` may put 1 for `owner` in the rest of it, and so open a guard. These brackets
   * stop that: around the guard's test, or around the equality.
   */
  readonly unfolded?: Partial<Record<'test' | 'equality', Brackets>>;
  /** How a policy's `in (:user.teams)` is written: as one array, or as a list with this stand-in for an empty one. */
  readonly lists: 'array' | { readonly empty: string };
  /** An expression that raises an error whose message holds `marker`, and only when a row reaches it. */
  readonly raise: (marker: string) => string;
  /** How the keys of written rows are fetched and put into the next statement, where `returning` cannot judge the rows. */
  readonly keys?: {
    /** An expression for the SQL literal of a key's value: as text, it passes through JavaScript unchanged. */
    readonly literal: (expression: string, column: Column) => string;
    /** The same for the value of any column, which may be NULL. */
    readonly anyLiteral: (expression: string, column: Column) => string;
    readonly concat: (expressions: readonly string[]) => string;
    /** What a list of rows starts with, after `in (`. */
    readonly rows: string;
  };
  readonly capabilities: ReadonlySet<Capability>;
}

export type Capability =
  /** `insert … returning`. */
  | 'insert-returning'
  /** `update … returning`. */
  | 'update-returning'
  /** `returning` sees the stored row, and its subqueries see the data as it was before the statement. */
  | 'snapshot-returning'
  /** DDL is part of a transaction. */
  | 'transactional-ddl'
  /** A failed statement aborts the transaction around it. */
  | 'aborting-errors'
  /** One connection writes at a time, and triggers can be temporary. */
  | 'single-writer'
  /** Outside a `where`, `x in (select …)` reads the whole subquery, even for one row. */
  | 'whole-in-subqueries'
  /** A locking clause does not reach into derived tables or subqueries. */
  | 'shallow-locks'
  /** A derived table is filled when it is first needed, by when an update or a delete may have changed its rows. */
  | 'late-derived-tables'
  /** A subquery of an update or a delete reads the written table only through a derived table that is not merged. */
  | 'closed-targets'
  /** A subquery in the merge of a list of values cannot name the row's columns. */
  | 'uncorrelated-merges'
  /** Grouping by a primary key admits the other columns of a table, but not those of a derived table. */
  | 'strict-grouping'
  /** A binding has to have a type that the engine can infer. */
  | 'typed-bindings'
  /** A value that does not fit its column is an error, and is not cut to size. */
  | 'exact-storage'
  /** A backslash in a string is an ordinary character, which not every driver knows. */
  | 'literal-backslashes'
  /** Text that is no date is compared with one as the zero date, and a date with a number as its year. */
  | 'lenient-dates'
  /** An update that is sorted through a temporary table takes the values in its `set` from some other row. */
  | 'faulty-sorted-updates'
  /** Merging a `union all` that has a right join into the query around it loses the other branches' conditions. */
  | 'faulty-union-flattening'
  /** It turns `in (select …)` into a join, and may then apply it after other joins. */
  | 'semi-joins'
  /** It does the same with `not exists`. */
  | 'anti-joins'
  /** The conditions on one table are evaluated as they are written, except those that an index can judge alone. */
  | 'ordered-conditions'
  /** It reads a row by its key while it plans, and evaluates on it, there and in subqueries, whatever has become constant. */
  | 'constant-tables'
  /** Its estimate for a comparison goes by the operator, so a `case` around the whole would change the plan. */
  | 'estimates-by-operator'
  /** A column converts what it is compared with, and an expression of it does not. */
  | 'affinities'
  /** Each assignment of a `set` sees those before it. */
  | 'sequential-assignments'
  /** A foreign key is tested as each row is stored, and not once the statement has ended. */
  | 'immediate-foreign-keys'
  /** A `bit` column keeps its type in an expression only if that is stored before it is sent. */
  | 'faulty-bit-expressions'
  /** In `min`, windows, subqueries and more, a merged table's expression is not always NULL where an outer join found no row. */
  | 'faulty-outer-expressions'
  /** Merged into the empty side of an outer join, a derived table can give its expressions' values in place of NULL. */
  | 'faulty-outer-merges'
  /** In a merge, the `on` of a subquery finds the row's columns only from inside one more select. */
  | 'faulty-merge-joins'
  /** A full join needs an equality between its two sides. */
  | 'hashed-full-joins';

/** The dialect, with each table that it reads changed. */
export function amending(dialect: Dialect, amend: (table: Table) => Table): Dialect {
  const connect = async (ask: Ask): Promise<Engine> => {
    const engine = await dialect.connect(ask);
    return { ...engine, readTables: async (...args) => (await engine.readTables(...args)).map(amend) };
  };
  return { ...dialect, connect };
}

export function qualifiedName({ quote }: Engine, table: Table): string {
  return `${quote(table.schema)}.${quote(table.name)}`;
}

export function quoteWith(mark: string): (name: string) => string {
  return (name) => mark + name.replaceAll(mark, mark + mark) + mark;
}

/** Cuts a name to so many bytes, at the edge of a character, as servers do. */
export function clip(name: string, bytes: number): string {
  if (name.length * 3 <= bytes) return name;
  return name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(bytes)).read);
}

/** Operators that no engine raises an error on. */
export const HARMLESS_OPERATORS = [
  ...['and', 'or', 'not', '()', 'case', '=', '<>', '!=', '<', '<=', '>', '>=', 'is', 'is not', 'is distinct from'],
  ...['is not distinct from', 'isnull', 'notnull', 'in', 'not in', 'between', 'not between', 'between and'],
];

/** Whether the text of a view or a function has this name in it. */
export function mentions(text: string, name: string): boolean {
  return new RegExp(`(?<![\\w$])${name.replace(/\W/g, '[^]')}(?![\\w$])`, 'i').test(text);
}
