/** How far a column's values can be reasoned about without asking the engine. */
export type ValueType = 'integer' | 'decimal' | 'float' | 'text' | 'uuid' | 'boolean' | 'binary' | 'time' | 'other';

export interface Column {
  readonly name: string;
  readonly type: ValueType;
  /** The engine's own name for its type, in lower case. */
  readonly typeName: string;
  /** Its type with length and precision, as SQL. */
  readonly fullType?: string;
  /** False only if the engine holds every row to it. */
  readonly nullable: boolean;
  /** Left out of `*`: system and invisible columns. */
  readonly hidden: boolean;
  /** The engine may set it though a statement does not: generated and `on update` columns. */
  readonly computed: boolean;
  readonly autoIncrement: boolean;
  /** It has a default other than NULL. */
  readonly defaulted: boolean;
  /** It is computed as it is read, which can raise an error, and no index shows that it works for every row. */
  readonly fallible?: boolean;
  /** For a signed, exact number on MySQL: a size that none of its values exceeds. */
  readonly magnitude?: number;
  /** Some index has it as a key. */
  readonly indexed?: boolean;
  /** Its collation, where the engine has one for each text column and tells which. */
  readonly collation?: string;
  /** The collation or type under which it takes texts that differ in case or accents for equal. */
  readonly looseCollation?: string;
  /** The column that this is another name for, as `rowid` is for an integer primary key. */
  readonly aliasOf?: string;
  /** Naming it reads the whole row, as the column named after an SQLite full-text table does. */
  readonly wholeRow?: boolean;
}

export interface UniqueKey {
  readonly primary: boolean;
  readonly columns: readonly string[];
  /** False when it is partial or has a prefix, an expression or a collation of its own. */
  readonly plain: boolean;
  /** It has an expression or a condition, which may read columns that are not listed. */
  readonly computed?: boolean;
}

export interface ForeignKey {
  readonly columns: readonly string[];
  readonly schema: string;
  readonly table: string;
  /** The columns that it points at. Empty if the declaration leaves it at the primary key. */
  readonly targets: readonly string[];
}

export interface ExpressionIndex {
  /** Its keys as SQL, with commas between them. */
  readonly keys: string;
  /** It leaves some rows out, so it does not show that its expressions work for all. */
  readonly partial: boolean;
}

export interface Table {
  readonly schema: string;
  readonly name: string;
  readonly kind: 'table' | 'partitioned' | 'view' | 'virtual';
  readonly columns: readonly Column[];
  readonly keys: readonly UniqueKey[];
  readonly foreignKeys?: readonly ForeignKey[];
  readonly expressionIndexes?: readonly ExpressionIndex[];
  /** Triggers or rules may store something other than what a statement says. Also true if that cannot be told. */
  readonly triggers: boolean;
  /** The storage engine's name, when it cannot roll back. */
  readonly nonTransactional?: string;
  /** In a transaction, a statement that fails leaves the rows that it has written so far. */
  readonly keepsFailedRows?: boolean;
  /** On MySQL, for an account with no grant on the whole schema. By `column`, other columns and keys may be unlisted. */
  readonly grantedBy?: 'table' | 'column';
  /** A constraint says `on conflict replace`, so any write may delete rows. */
  readonly replaces?: boolean;
  /** Another schema has a table of this name, so the search path decides which a statement means. */
  readonly hasNamesake?: boolean;
  /** A view in which the engine may skip a condition: see `guardUnions`. */
  readonly unfilterable?: boolean;
}

/** The engine's way of comparing names: two are the same when their keys are. */
export interface Naming {
  readonly table: (name: string) => string;
  readonly column: (name: string) => string;
}

export function visibleColumns(table: Table): Column[] {
  return table.columns.filter((column) => !column.hidden);
}
