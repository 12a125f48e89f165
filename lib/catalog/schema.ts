import { groupBy } from '../common/collections';
import type { Naming, Table } from './table';

/** The tables of one schema at one moment. A schema that does not exist has none. */
export class Schema {
  private readonly byName: ReadonlyMap<string, Table>;
  private looseNames?: ReadonlySet<string>;

  constructor(
    readonly name: string,
    readonly tables: readonly Table[],
    private readonly naming: Naming,
  ) {
    this.byName = new Map(tables.map((table) => [naming.table(table.name), table]));
  }

  table(name: string): Table | undefined {
    return this.byName.get(this.naming.table(name));
  }

  resembles(name: string): boolean {
    this.looseNames ??= new Set(this.tables.map((table) => this.naming.column(table.name)));
    return this.looseNames.has(this.naming.column(name));
  }

  /** The schema with these tables. It is the very same one if they have not changed, so plans made for it stay. */
  withTables(tables: readonly Table[]): Schema {
    const kept = tables.map((table) => {
      const known = this.table(table.name);
      return known === table || JSON.stringify(known) !== JSON.stringify(table) ? table : (known ?? table);
    });
    const same = kept.length === this.tables.length && kept.every((table) => this.table(table.name) === table);
    return same ? this : new Schema(this.name, kept, this.naming);
  }

  /** The schema with one table added, changed or, if `table` is missing, removed. */
  withTable(name: string, table: Table | undefined): Schema {
    const known = this.table(name);
    if (JSON.stringify(known) === JSON.stringify(table)) return this;
    return new Schema(
      this.name,
      [...this.tables.filter((each) => each !== known), ...(table ? [table] : [])],
      this.naming,
    );
  }
}

export function groupIntoSchemas(tables: readonly Table[], naming: Naming): Schema[] {
  return [...groupBy(tables, (table) => naming.table(table.schema))].map(
    ([name, own]) => new Schema(name, own, naming),
  );
}
