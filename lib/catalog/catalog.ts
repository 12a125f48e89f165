/** How far a column's values can be reasoned about without asking the engine. */
export type ValueType = 'integer' | 'decimal' | 'float' | 'text' | 'uuid' | 'boolean' | 'binary' | 'time' | 'other';

export interface Column {
  readonly name: string;
  readonly type: ValueType;
  readonly nullable: boolean;
  /** Left out of `*`: system and invisible columns. */
  readonly hidden: boolean;
  /** The engine may set it though a statement does not: generated and `on update` columns. */
  readonly computed: boolean;
  readonly autoIncrement: boolean;
  /** It has a default other than NULL. */
  readonly defaulted: boolean;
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
}

export interface Table {
  readonly schema: string;
  readonly name: string;
  readonly kind: 'table' | 'partitioned' | 'view' | 'virtual';
  readonly columns: readonly Column[];
  readonly keys: readonly UniqueKey[];
  /** Triggers or rules may store something other than what a statement says. */
  readonly triggers: boolean;
  /** The storage engine's name, when it cannot roll back. */
  readonly nonTransactional?: string;
  /** A constraint says `on conflict replace`, so any write may delete rows. */
  readonly replaces?: boolean;
}

/** The engine's way of comparing names: two are the same when their keys are. */
export interface Naming {
  readonly table: (name: string) => string;
  readonly column: (name: string) => string;
}

export class Catalog {
  private readonly schemas = new Map<string, Map<string, Table>>();
  private readonly columns = new WeakMap<Table, Map<string, Column>>();
  private looseNames?: Set<string>;

  constructor(
    readonly tables: readonly Table[],
    /** The schemas in which a bare table name is sought, in order. */
    readonly searchPath: readonly string[],
    readonly naming: Naming,
  ) {
    for (const table of tables) {
      const key = naming.table(table.schema);
      const schema = this.schemas.get(key) ?? new Map<string, Table>();
      this.schemas.set(key, schema.set(naming.table(table.name), table));
    }
  }

  table(name: string, schema?: string): Table | undefined {
    for (const candidate of schema === undefined ? this.searchPath : [schema]) {
      const table = this.schemas.get(this.naming.table(candidate))?.get(this.naming.table(name));
      if (table) return table;
    }
    return undefined;
  }

  column(table: Table, name: string): Column | undefined {
    let columns = this.columns.get(table);
    if (!columns) {
      columns = new Map(table.columns.map((column) => [this.naming.column(column.name), column]));
      this.columns.set(table, columns);
    }
    const column = columns.get(this.naming.column(name));
    return column?.aliasOf === undefined ? column : this.column(table, column.aliasOf);
  }

  /** Whether some table goes by this name, however the engine compares the names of CTEs. */
  resembles(name: string): boolean {
    this.looseNames ??= new Set(this.tables.map((table) => this.naming.column(table.name)));
    return this.looseNames.has(this.naming.column(name));
  }

  /** The shortest name that finds the table. */
  label(table: Table): string {
    return this.table(table.name) === table ? table.name : `${table.schema}.${table.name}`;
  }

  /** Columns that tell any two rows apart: the primary key, a unique key without NULLs, or SQLite's `rowid`. */
  identity(table: Table, without: readonly Column[] = []): readonly Column[] | undefined {
    const keys = [...table.keys].sort((a, b) => Number(b.primary) - Number(a.primary));
    return keys
      .filter((key) => key.plain)
      .map((key) => key.columns.flatMap((name) => this.column(table, name) ?? []))
      .find(
        (columns) => columns.length > 0 && columns.every((column) => !column.nullable && !without.includes(column)),
      );
  }
}

export function visibleColumns(table: Table): Column[] {
  return table.columns.filter((column) => !column.hidden);
}
