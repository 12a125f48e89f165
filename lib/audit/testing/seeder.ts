import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import { messageOf, type Problem } from '../../common/errors';
import { didYouMean } from '../../common/suggest';
import { placeholders } from '../../dialects/catalog-rows';
import { qualifiedName } from '../../dialects/dialect';
import { throwProblems } from '../../policy/registry';
import type { Database } from '../database/database';
import { quoted } from './sandbox';
import type { Fixtures, Row, TestFile } from './test-file';

const NO_ROWS: readonly Row[] = [];

/** Gives each case the same start: the fixture rows, nothing else, and keys that count on from theirs. */
export class Seeder {
  /** What each table holds. A table that a statement may have written is missing. */
  private readonly holds = new Map<Table, readonly Row[]>();

  constructor(
    private readonly database: Database,
    private readonly catalog: Catalog,
    private readonly tests: TestFile,
  ) {
    throwProblems(tests.rowSets.flatMap((set) => this.problemsOf(set)));
    for (const table of catalog.tables) this.holds.set(table, NO_ROWS);
    database.knex.on('query', ({ sql }: { sql: string }) => {
      if (!/\b(insert|update|delete|replace|truncate|merge)\b/i.test(sql)) return;
      for (const table of catalog.tables)
        if (/\W/.test(table.name) || sql.toLowerCase().includes(table.name.toLowerCase())) this.holds.delete(table);
    });
  }

  async seed(own: Fixtures = {}): Promise<void> {
    const entries = [...Object.entries(this.tests.fixtures), ...Object.entries(own)];
    const wanted = new Map(entries.map(([name, rows]) => [this.find(name), rows]));
    const rowsOf = (table: Table) => wanted.get(table) ?? NO_ROWS;
    for (const table of this.catalog.tables.filter((each) => this.holds.get(each) !== rowsOf(each)))
      await this.fill(table, rowsOf(table));
    for (const table of this.catalog.tables) this.holds.set(table, rowsOf(table));
  }

  private async fill(table: Table, rows: readonly Row[]): Promise<void> {
    const { database } = this;
    const { ask, engine } = database;
    const name = quoted(database, table.schema, table.name);
    const empty = {
      sqlite: `delete from ${name}`,
      mysql: `truncate ${name}`,
      postgres: `truncate ${name} restart identity`,
    };
    await ask(empty[engine.name]);
    for (const [index, row] of rows.entries()) {
      const columns = Object.keys(row).map((column) => quoted(database, column));
      const values = Object.entries(row).map(([column, value]) => this.bindable(table, column, value));
      await ask(`insert into ${name} (${columns.join(', ')}) values (${placeholders(values)})`, values).catch(
        (error: unknown) => {
          const path = this.tests.rowSets.find((set) => set.rows === rows)?.path ?? [];
          throwProblems([this.tests.problem([...path, index], `The row cannot be stored: ${messageOf(error)}`)]);
        },
      );
    }
    for (const column of engine.name === 'postgres' ? table.columns.filter((each) => each.autoIncrement) : [])
      await ask(
        `select setval(pg_get_serial_sequence(?, ?), greatest(max(${quoted(database, column.name)}), 0) + 1, false) from ${name}`,
        [qualifiedName(engine, table), column.name],
      );
  }

  private bindable(table: Table, column: string, value: unknown): unknown {
    if (typeof value === 'boolean' && this.catalog.column(table, column)?.type !== 'boolean') return Number(value);
    return typeof value === 'object' && value !== null ? JSON.stringify(value) : value;
  }

  private find(name: string): Table | undefined {
    return this.catalog.table(name) ?? this.catalog.tables.find((table) => `${table.schema}.${table.name}` === name);
  }

  private problemsOf({ table: name, rows, path }: TestFile['rowSets'][number]): Problem[] {
    const { catalog, tests } = this;
    const table = this.find(name);
    const labels = catalog.tables.map((each) => catalog.label(each));
    if (!table) return [tests.problem(path, `The database has no table "${name}".${didYouMean(name, labels)}`)];
    const columns = table.columns.map((column) => column.name);
    return rows.flatMap((row, index) =>
      Object.keys(row).length === 0
        ? [tests.problem([...path, index], 'A row needs at least one column.')]
        : Object.keys(row)
            .filter((column) => !catalog.column(table, column))
            .map((column) =>
              tests.problem(
                [...path, index, column],
                `The table "${name}" has no column "${column}".${didYouMean(column, columns)}`,
              ),
            ),
    );
  }
}
