import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import knex from 'knex';
import { startMariaDb, startPostgres } from './servers.mjs';

/** `main` marks the one client of each engine that the slower suites use. */
const CLIENTS = [
  { client: 'better-sqlite3', kind: 'sqlite', main: true },
  { client: 'mysql2', kind: 'mariadb', main: true },
  { client: 'pg', kind: 'postgres', main: true },
  { client: 'sqlite3', kind: 'sqlite', main: false },
  { client: 'mysql', kind: 'mariadb', main: false },
  { client: 'mariadb', kind: 'mariadb', main: false },
];

/** ESTRELA_CLIENTS=pg,mysql2 narrows a run. */
const wanted = CLIENTS.filter(({ client }) => process.env.ESTRELA_CLIENTS?.split(',').includes(client) ?? true);
const start = (kind, starter) => (wanted.some((each) => each.kind === kind) ? starter() : undefined);
const [mariadb, postgres] = await Promise.all([start('mariadb', startMariaDb), start('postgres', startPostgres)]);
const servers = { mariadb, postgres };

/** A folder that is removed when the run ends. */
export const scratch = mkdtempSync(join(tmpdir(), 'estrela-spec-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
let databases = 0;

/** Creates an empty database, and returns a Knex configuration and a DATABASE_URL for it. */
async function createDatabase({ client, kind }) {
  const database = `spec${++databases}`;
  if (kind === 'sqlite') {
    const filename = join(scratch, `${database}.sqlite`);
    const pragma = 'pragma synchronous = off; pragma busy_timeout = 5000';
    const afterCreate = (connection, done) =>
      client === 'sqlite3' ? connection.exec(pragma, done) : done(null, connection.exec(pragma));
    return {
      config: { client, connection: { filename }, useNullAsDefault: true, pool: { afterCreate } },
      url: `sqlite:${filename}`,
    };
  }
  const admin = knex({ client, connection: servers[kind].connection });
  await admin.raw('create database ??', [database]).finally(() => admin.destroy());
  const connection = { ...servers[kind].connection, database, ...(kind === 'mariadb' && { charset: 'utf8mb4' }) };
  // MariaDB's own connector then gives what the others do, so that one expectation serves all.
  if (client === 'mariadb')
    Object.assign(connection, { checkDuplicate: false, bigIntAsNumber: true, insertIdAsNumber: true });
  const url = `${kind === 'mariadb' ? 'mysql' : 'postgres'}://${connection.user}@${connection.host}:${connection.port}/${database}`;
  return { config: { client, connection, pool: { min: 0, max: 4 } }, url };
}

export const clients = wanted
  .filter(({ kind }) => kind === 'sqlite' || servers[kind])
  .map((engine) => ({
    ...engine,
    name: `${engine.kind} (${engine.client})`,
    createDatabase: () => createDatabase(engine),
  }));
export const engines = clients.filter((engine) => engine.main);
export const skipped = CLIENTS.filter(({ client }) => !clients.some((engine) => engine.client === client));

/** Declares one body of tests for every client that can be reached, or for those listed. */
export function onEach(title, body, list = clients) {
  for (const engine of list) describe(`${title} on ${engine.name}`, () => body(engine));
}

export const stopServers = () => Promise.all(Object.values(servers).map((server) => server?.stop()));
