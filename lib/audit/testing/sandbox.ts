import { randomBytes } from 'node:crypto';
import type { Knex } from 'knex';
import { unique } from '../../common/collections';
import { messageOf } from '../../common/errors';
import { keyOf } from '../../dialects/catalog-rows';
import { CannotRun } from '../cannot-run';
import { Database } from '../database/database';
import { memorySource } from '../database/sources';
import type { Shape } from './shapes';

/** An empty database that lasts for one run. */
export interface Sandbox {
  readonly database: Database;
  readonly name: string;
  readonly description: string;
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/**
 * Lends `work` a new database with these tables, and removes it afterwards. Rolling back on the user's own would not
 * do: sequences, MyISAM tables and whatever triggers call do not roll back, and its rows would mix with the fixtures.
 */
export async function withSandbox<T>(
  original: Database | undefined,
  shapes: readonly Shape[],
  work: (sandbox: Sandbox) => Promise<T>,
): Promise<T> {
  const server = original?.engine.name === 'sqlite' ? undefined : original;
  const name = server ? `estrela_test_${randomBytes(8).toString('hex')}` : 'main';
  const source = original?.source ?? memorySource();
  const connection = server ? redirect(source.config.connection, name) : { filename: ':memory:' };

  await server?.ask(`create database ${name}`).catch((error: unknown) => {
    throw new CannotRun(
      `Tests run in a scratch database, and none can be created: ${messageOf(error)}. Give an account that may create one, or pass --no-database.`,
    );
  });
  let database: Database | undefined;
  const drop = (force = '') => server?.ask(`drop database if exists ${name}${force}`);
  const interrupted = (signal: NodeJS.Signals): void => {
    void Promise.resolve(drop(server?.engine.name === 'postgres' ? ' with (force)' : ''))
      .catch(() => undefined)
      .then(() => process.kill(process.pid, signal));
  };
  for (const signal of SIGNALS) process.once(signal, interrupted);
  try {
    // A search path that is set on a PostgreSQL database does not come along to another.
    const searchPath = server?.engine.searchPath;
    database = await Database.open({ ...source, config: { ...source.config, connection, searchPath } as Knex.Config });
    await requireIsolation(database, name);
    await createTables(database, shapes);
    const description = server ? `a scratch ${server.engine.name} database` : 'SQLite in memory';
    return await work({ database, name, description });
  } finally {
    await database?.close();
    await drop();
    for (const signal of SIGNALS) process.off(signal, interrupted);
  }
}

function redirect(connection: unknown, database: string): object {
  const given = connection as Record<string, unknown>;
  // Knex hides the password from a spread.
  const settings: Record<string, unknown> = { ...given, password: given.password, database };
  for (const key of ['connectionString', 'uri']) {
    const url = settings[key];
    if (typeof url === 'string') settings[key] = url.replace(/^([^:]+:\/\/[^/?]*)[^?]*/, `$1/${database}`);
  }
  return settings;
}

/** A knexfile's `afterCreate`, or a proxy, can lead a connection somewhere else than it was sent. */
async function requireIsolation({ engine, ask }: Database, name: string): Promise<void> {
  const reached =
    engine.name === 'postgres'
      ? (await ask('select pg_catalog.current_database()::text as name')).map((row) => keyOf(row, 'name'))
      : engine.searchPath.filter((schema) => engine.name !== 'sqlite' || schema !== 'temp');
  if (reached.join() !== name)
    throw new CannotRun(
      `The connection for the tests reaches "${reached.join('", "')}" and not only its scratch database, so nothing was run. Leave out the knexfile's afterCreate, or pass --no-database.`,
    );
}

/** A name for a statement that Knex will scan for bindings. */
export function quoted({ engine }: Database, ...parts: (string | undefined)[]): string {
  const name = parts.flatMap((part) => (part === undefined ? [] : engine.quote(part))).join('.');
  return engine.name === 'postgres' ? name.replaceAll('?', '\\?') : name;
}

async function createTables(database: Database, shapes: readonly Shape[]): Promise<void> {
  const { ask, engine } = database;
  // A test file may declare foreign keys, and lists its fixtures in any order.
  if (engine.name === 'sqlite') await ask('pragma foreign_keys = off');
  for (const schema of unique(shapes.flatMap((shape) => shape.schema ?? [])))
    await ask(`create schema if not exists ${quoted(database, schema)}`);
  for (const { schema, name, columns, keys } of shapes) {
    const parts = [
      ...columns.map((column) => `${quoted(database, column.name)} ${column.definition}`),
      ...keys.map(
        (key) =>
          `${key.primary ? 'primary key' : 'unique'} (${key.columns.map((column) => quoted(database, column)).join(', ')})`,
      ),
    ];
    const storage = engine.name === 'mysql' ? ' engine = InnoDB' : '';
    await ask(`create table ${quoted(database, schema, name)} (${parts.join(', ')})${storage}`).catch(
      (error: unknown) => {
        throw new CannotRun(`The table "${name}" cannot be created for the tests: ${messageOf(error)}`);
      },
    );
  }
}
