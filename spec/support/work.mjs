import { rawRows } from './world.mjs';

/** Buffers touched and rows scanned, by PostgreSQL's own account. */
async function workOnPostgres(trx, { sql, bindings }) {
  const { rows } = await (
    await trx.client.acquireConnection()
  ).query(`explain (analyze, buffers, timing off, format json) ${sql}`, bindings);
  const [{ Plan: plan }] = rows[0]['QUERY PLAN'];
  const scanned = (node) => {
    const met = ['Actual Rows', 'Rows Removed by Filter', 'Rows Removed by Index Recheck'].reduce(
      (sum, key) => sum + (node[key] ?? 0),
      0,
    );
    const own =
      (node['Node Type'].endsWith('Scan') ? met : (node['Rows Removed by Join Filter'] ?? 0)) * node['Actual Loops'];
    return (node.Plans ?? []).reduce((sum, child) => sum + scanned(child), own);
  };
  return plan['Shared Hit Blocks'] + plan['Shared Read Blocks'] + scanned(plan);
}

/** Calls of the storage engine that read a row. */
async function workOnMariaDb(trx, { sql, bindings }) {
  const reads = async () =>
    (await rawRows(trx, "show session status like 'Handler_read%'")).reduce((sum, { Value }) => sum + Number(Value), 0);
  const [first, second] = [await reads(), await reads()];
  await trx.raw(sql, bindings);
  return (await reads()) - second - (second - first);
}

/** SQLite's driver gives no counts. So this is how it finds each table's rows, which settles how many it reads. */
async function accessOnSqlite(trx, { sql, bindings }) {
  const steps = await trx.raw(`explain query plan ${sql}`, bindings);
  return [
    ...new Set(
      steps
        .map(({ detail }) => detail.replace(/\bmain\.|COVERING |EXISTS /g, ''))
        .filter((detail) => /^(SCAN|SEARCH) (?!CONSTANT|\(subq)/.test(detail)),
    ),
  ].sort();
}

export async function rolledBack(knex, work) {
  const trx = await knex.transaction();
  try {
    return await work(trx);
  } finally {
    await trx.rollback();
  }
}

/** Runs a statement and takes it back. Resolves to what it gave, and to what was sent for it. */
export function observe(knex, sql, bindings) {
  return rolledBack(knex, async (trx) => {
    const sent = [];
    trx.on('query', (query) => sent.push(query));
    const result = await rawRows(trx, sql, bindings);
    const rows = Array.isArray(result)
      ? result.map((row) => JSON.stringify(row)).sort()
      : (result.affectedRows ?? result.changes);
    return { rows, sent: [...sent] };
  });
}

export function workOf({ kind }, plain, sent) {
  return rolledBack(plain, (trx) =>
    ({ postgres: workOnPostgres, mariadb: workOnMariaDb, sqlite: accessOnSqlite })[kind](trx, sent),
  );
}
