import { isPostgres, isSqlite } from './database.mjs';
import { UsageError } from './usage-error.mjs';

/** Says which example made the tables beside it. Its row is written last, and so also says that they are complete. */
const MARKER = 'estrela_example';

/**
 * Creates and fills an example's tables, unless an earlier start has. Returns whether it did. It only ever adds:
 * a table that is in the way is reported, and never dropped or emptied.
 */
export async function seed(knex, example, size = example.size) {
  if (await knex.schema.hasTable(MARKER)) {
    const owner = (await knex(MARKER).first('name'))?.name;
    if (owner === example.name) return false;
    throw new UsageError(
      owner
        ? `The database holds the ${owner} example. Give each example a database of its own.`
        : 'Another process is filling the database, or was stopped halfway. Try again, or use an empty database.',
    );
  }
  const tables = Object.entries(example.fixture(size));
  for (const [table] of tables) {
    if (await knex.schema.hasTable(table))
      throw new UsageError(
        `The database has a table "${table}" that this example did not create. Nothing was changed. Use an empty database.`,
      );
  }

  await knex.schema.createTable(MARKER, (table) => table.string('name').primary());
  await example.createTables(knex);
  for (const [table, rows] of tables) await fill(knex, table, rows);
  if (isPostgres(knex)) await advanceSequences(knex, example.generatedKeys);
  await knex(MARKER).insert({ name: example.name });
  return true;
}

export async function fill(knex, table, rows) {
  // Knex writes SQLite's many-row insert as a union, which takes at most 500 terms.
  await knex.batchInsert(table, rows, isSqlite(knex) ? 400 : Math.floor(20_000 / Object.keys(rows[0] ?? [0]).length));
  await knex.raw(isSqlite(knex) || isPostgres(knex) ? 'analyze ??' : 'analyze table ??', [table]);
}

/** The fixtures give their own keys, which PostgreSQL's sequences do not notice. */
async function advanceSequences(knex, generatedKeys = {}) {
  for (const [table, key] of Object.entries(generatedKeys))
    await knex.raw('select setval(pg_get_serial_sequence(?, ?), max(??)) from ??', [table, key, key, table]);
}
