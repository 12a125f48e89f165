import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Knex } from 'knex';
import { messageOf } from '../../common/errors';
import { didYouMean } from '../../common/suggest';
import { CannotRun } from '../cannot-run';
import type { Source } from './database';

type Settings = Record<string, unknown>;

const SQLITE_DRIVERS = ['better-sqlite3', 'sqlite3'];
const DRIVERS = new Map([
  ['mysql', ['mysql2', 'mysql']],
  ['mariadb', ['mysql2', 'mysql', 'mariadb']],
  ['postgres', ['pg']],
  ['postgresql', ['pg']],
  ['sqlite', SQLITE_DRIVERS],
]);

/** Knex is the application's, so it is sought there first, and beside this package second. */
function findKnex(folder: string): NodeJS.Require {
  try {
    return createRequire(require.resolve('knex', { paths: [folder, __dirname] }));
  } catch {
    throw new CannotRun('Knex is not installed here. Run the command in the folder of the application.');
  }
}

function sourceOf(config: Knex.Config, folder: string): Source {
  const load = findKnex(folder);
  return { createKnex: load('./knex.js') as Source['createKnex'], config };
}

function installedDriver(candidates: readonly string[], purpose: string): string {
  const load = findKnex(process.cwd());
  const found = candidates.find((name) => {
    try {
      return load.resolve(name) !== '';
    } catch {
      return false;
    }
  });
  if (found === undefined) throw new CannotRun(`${purpose} needs the package ${candidates.join(' or ')}. Install it.`);
  return found;
}

/** SQLite would create a file that is missing, and every table would then seem to be missing too. */
function existingFile(filename: string, folder: string): string {
  if (filename === ':memory:' || filename.startsWith('file:')) return filename;
  const path = resolve(folder, filename);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new CannotRun(`There is no SQLite file at ${path}.`);
  return path;
}

export function memorySource(): Source {
  const client = installedDriver(SQLITE_DRIVERS, 'Without a database the tables are kept in SQLite, which');
  return sourceOf({ client, connection: { filename: ':memory:' }, useNullAsDefault: true }, process.cwd());
}

/** No message quotes the URL, which may hold a password. */
export function urlSource(url: string): Source {
  const [, scheme = '', rest = ''] = /^([a-z\d]+):(.*)$/is.exec(url.trim()) ?? [];
  const candidates = DRIVERS.get(scheme.toLowerCase());
  if (!candidates)
    throw new CannotRun('DATABASE_URL must start with mysql://, mariadb://, postgres://, postgresql:// or sqlite:.');
  const client = installedDriver(candidates, 'This DATABASE_URL');
  const folder = process.cwd();
  if (candidates === SQLITE_DRIVERS) {
    const filename = existingFile(rest.replace(/^\/\//, ''), folder);
    return sourceOf({ client, connection: { filename }, useNullAsDefault: true }, folder);
  }
  return sourceOf({ client, connection: serverSettings(client, url.trim(), 'DATABASE_URL') }, folder);
}

function serverSettings(client: string, text: string, origin: string): Settings {
  try {
    const url = new URL(text);
    if (!text.includes('://') || url.hash !== '') throw new URIError('Not the URL of a server.');
    // The driver knows what `sslmode` and its like mean.
    if (!client.startsWith('mysql')) return { connectionString: text };
    const options = [...url.searchParams].map(
      ([key, value]) =>
        [key, /^(\{.*\}|true|false|\d+)$/.test(value) ? (JSON.parse(value) as unknown) : value] as const,
    );
    return {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: url.port === '' ? undefined : Number(url.port),
      user: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      database: decodeURIComponent(url.pathname.slice(1)) || undefined,
      ...Object.fromEntries(options),
    };
  } catch {
    throw new CannotRun(
      `${origin} is not of the form scheme://user:password@host:port/database. Percent-encode any # / ? % or @ in the password.`,
    );
  }
}

/** Reads a knexfile as Knex's own command does: paths in it start from its folder. */
export async function knexfileSource(file: string, environment?: string): Promise<Source> {
  const path = resolve(file);
  const folder = dirname(path);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new CannotRun(`There is no knexfile at ${path}.`);
  try {
    const config = pickEnvironment(await exportsOf(path), environment);
    const client = [config.client, config.dialect].find((name) => typeof name === 'string') ?? '';
    let connection = await called(config.connection);
    if (typeof connection === 'string')
      connection = client.includes('sqlite')
        ? { filename: connection }
        : serverSettings(client, connection, 'Its connection');
    if (typeof connection !== 'object' || connection === null)
      throw new CannotRun('It has no "connection". Is an environment variable missing?');
    const { filename } = connection as Settings;
    if (typeof filename === 'string') connection = { ...connection, filename: existingFile(filename, folder) };
    return sourceOf({ ...config, connection } as Knex.Config, folder);
  } catch (error) {
    const typescript = (error as { code?: unknown } | null)?.code === 'ERR_UNKNOWN_FILE_EXTENSION';
    const advice = typescript ? '. TypeScript needs a loader: set NODE_OPTIONS="--import tsx".' : '';
    throw new CannotRun(`${file}: ${messageOf(error)}${advice}`, { cause: error });
  }
}

async function called(value: unknown): Promise<unknown> {
  return await (typeof value === 'function' ? (value as () => unknown)() : value);
}

async function exportsOf(path: string): Promise<Settings> {
  let exported = (await import(pathToFileURL(path).href)) as unknown;
  // Compiled TypeScript has its default export one level further down.
  for (let depth = 0; depth < 2; depth++) exported = (exported as Settings | null)?.default ?? exported;
  return { ...((await called(exported)) as Settings) };
}

function pickEnvironment(exported: Settings, given: string | undefined): Settings {
  const isConfig = (value: unknown) => ['client', 'dialect'].some((key) => key in (Object(value) as object));
  const name = given ?? process.env.NODE_ENV ?? 'development';
  if (isConfig(exported[name])) return exported[name] as Settings;
  if (isConfig(exported)) return exported;
  const names = Object.keys(exported).filter((key) => isConfig(exported[key]));
  if (names.length === 0) throw new CannotRun('It exports no Knex configuration with a "client".');
  throw new CannotRun(
    `It has no environment "${name}".${didYouMean(name, names)} Choose one of ${names.join(', ')} with --env.`,
  );
}
