import type { Schema } from './schema';
import type { Column, Naming, Table } from './table';

const columnsByName = new WeakMap<Table, Map<string, Column>>();

/** The schemas that one statement can reach, and how names are found in them. It never changes. */
export class Catalog {
  private readonly byName: ReadonlyMap<string, Schema>;
  private all?: readonly Table[];

  constructor(
    readonly schemas: readonly Schema[],
    /** The schemas in which a bare table name is sought, in order. */
    readonly searchPath: readonly string[],
    readonly naming: Naming,
  ) {
    this.byName = new Map(schemas.map((schema) => [naming.table(schema.name), schema]));
  }

  get tables(): readonly Table[] {
    return (this.all ??= this.schemas.flatMap((schema) => schema.tables));
  }

  schema(name: string): Schema | undefined {
    return this.byName.get(this.naming.table(name));
  }

  table(name: string, schema?: string): Table | undefined {
    for (const candidate of schema === undefined ? this.searchPath : [schema]) {
      const table = this.schema(candidate)?.table(name);
      if (table) return table;
    }
    return undefined;
  }

  column(table: Table, name: string): Column | undefined {
    let columns = columnsByName.get(table);
    if (!columns) {
      columns = new Map(table.columns.map((column) => [this.naming.column(column.name), column]));
      columnsByName.set(table, columns);
    }
    const column = columns.get(this.naming.column(name));
    return column?.aliasOf === undefined ? column : this.column(table, column.aliasOf);
  }

  /** The same tables, with bare names sought in other schemas. */
  withPath(searchPath: readonly string[]): Catalog {
    return new Catalog(this.schemas, searchPath, this.naming);
  }

  /** Whether some table goes by this name, however the engine compares the names of CTEs. */
  resembles(name: string): boolean {
    return this.schemas.some((schema) => schema.resembles(name));
  }

  /** The shortest name that finds the table. */
  label(table: Table): string {
    return this.table(table.name) === table ? table.name : `${table.schema}.${table.name}`;
  }

  /** The declared one: SQLite's `rowid` stands in only where there is none. */
  primaryKey(table: Table): readonly Column[] | undefined {
    return table.keys.findLast((key) => key.primary)?.columns.flatMap((name) => this.column(table, name) ?? []);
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
