import createKnex from 'knex';
import { UsageError } from './usage-error.mjs';

const CLIENTS = { 'mysql:': 'mysql2', 'mariadb:': 'mysql2', 'postgres:': 'pg', 'postgresql:': 'pg' };

/** A URL can hold a password, so no message repeats it. */
function configure(url) {
  const filename = /^sqlite:(.+)$/.exec(url)?.[1];
  if (filename) return { client: 'better-sqlite3', connection: { filename }, useNullAsDefault: true };
  const { protocol, pathname } = URL.canParse(url) ? new URL(url) : {};
  const client = CLIENTS[protocol];
  if (!client || pathname.length < 2)
    throw new UsageError(
      'DATABASE_URL must be sqlite:path, or mysql://, mariadb:// or postgres:// and then user:password@host:port/database.',
    );
  return { client, connection: client === 'pg' ? { connectionString: url } : { uri: url } };
}

/** A plain Knex instance that is known to reach its database. */
export async function connect(url = 'sqlite::memory:', overrides = {}) {
  let connected = false;
  // Knex logs a failed connection with its stack, and the error below says the same in a line.
  const report = (message) => connected && console.warn(message);
  const knex = createKnex({ ...configure(url), log: { warn: report, error: report }, ...overrides });
  try {
    await knex.raw(isSqlite(knex) ? 'select count(*) from sqlite_master' : 'select 1');
  } catch (error) {
    await knex.destroy();
    throw new UsageError(`Cannot open the database of DATABASE_URL: ${error.message || error.code}`, { cause: error });
  }
  connected = true;
  return knex;
}

export const isSqlite = (knex) => knex.client.dialect === 'sqlite3';
export const isPostgres = (knex) => knex.client.dialect === 'postgresql';

/** Inserts one row and returns its generated key. Only PostgreSQL has to be asked for it. */
export async function insertOne(knex, table, row, key) {
  if (isPostgres(knex)) return (await knex(table).insert(row, [key]))[0][key];
  return (await knex(table).insert(row))[0];
}
