import { createHash } from 'node:crypto';
import type { Row } from '../catalog/reader';
import { setOf } from '../common/collections';
import { EstrelaError, printable } from '../common/errors';
import type { Dialect } from '../dialects/dialect';
import { mysql } from '../dialects/mysql/dialect';
import { postgres } from '../dialects/postgres/dialect';
import { sqlite } from '../dialects/sqlite/dialect';
import type { Result, ResultRow } from '../run/connection';
import { isAdded } from '../run/post/layout';
import type { DriverConnection, QueryObject } from './internals';
import { keepSqliteStatements } from './prepared/better-sqlite3';
import { keepPgStatements } from './prepared/pg';
import type { PreparedStatements } from './prepared/prepared';
import { iterateBetterSqlite3, iterateSqlite3 } from './stream/sqlite-rows';

type Options = Record<string, unknown>;

/** How one driver takes statements and shapes its answers. */
export interface Driver {
  readonly dialect: Dialect;
  /** The options that cannot change what runs. Any other is refused: `sql` and `text` replace the statement. */
  readonly options: ReadonlySet<string>;
  /** Options under which rows are plain objects, whatever the connection's defaults. */
  readonly plain: Options;
  readonly rows: (query: QueryObject) => ResultRow[];
  readonly fields: (query: QueryObject) => string[] | undefined;
  readonly header?: (query: QueryObject) => Result['header'];
  readonly count?: (query: QueryObject) => number | undefined;
  readonly setRows: (query: QueryObject, rows: readonly ResultRow[]) => void;
  readonly setCount: (query: QueryObject, count: number, insertId: unknown, connection: DriverConnection) => void;
  readonly shape: (options: Options | undefined, connection: DriverConnection) => 'objects' | 'arrays' | 'nested';
  /** The options for a statement whose text has been rewritten. */
  readonly rewritten?: (options: Options | undefined, sql: string) => Options | undefined;
  /** Keeps a connection's statements prepared. With `optIn`, only if the application asks for that. */
  readonly prepared?: {
    readonly keep: (connection: DriverConnection, max: number) => PreparedStatements;
    readonly optIn: boolean;
  };
  /** Is told of each new connection, with the settings that Knex has for it. */
  readonly adopt?: (connection: DriverConnection, settings: Options) => void;
  /** Throws if the connection would change a statement after it has been checked. */
  readonly vet?: (connection: DriverConnection) => void;
  /** Sends a savepoint if a transaction is open, and says whether one is. */
  readonly savepoint: (
    send: (sql: string) => Promise<QueryObject>,
    sql: string,
    connection: DriverConnection,
  ) => Promise<boolean>;
  /** Rows one by one, where Knex's own stream would read them all at once. */
  readonly iterate?: (
    connection: DriverConnection,
    query: QueryObject,
    client: object,
  ) => AsyncIterable<Row> | Iterable<Row>;
  /** A stream that is given up must be read to its end, or the connection stays paused. */
  readonly drains: boolean;
  /** The methods of a connection through which others can change its settings. */
  readonly methods: readonly string[];
  /** A doubtful connection can be replaced. One to SQLite may be the database itself. */
  readonly disposable: boolean;
}

interface Field {
  name: string;
}

type MysqlResponse = [rows: ResultRow[] | { serverStatus: number }, fields: Field[] | undefined];

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

function isInTransaction(status: number): boolean {
  return (status & IN_TRANSACTION) !== 0 || (status & AUTOCOMMIT) === 0;
}

function configOf(connection: DriverConnection): Options {
  return (connection as { config?: Options }).config ?? {};
}

const mysqlDriver: Driver = {
  dialect: mysql,
  options: setOf(
    'nestTables rowsAsArray typeCast timeout timezone dateStrings supportBigNumbers bigNumberStrings decimalNumbers jsonStrings',
  ),
  plain: { nestTables: false, rowsAsArray: false, typeCast: (_: unknown, next: () => unknown) => next() },
  rows: ({ response }) => {
    const [rows] = response as MysqlResponse;
    return Array.isArray(rows) ? rows : [];
  },
  fields: ({ response }) => (response as MysqlResponse)[1]?.map((field) => field.name),
  header: ({ response }) => (response as [Result['header']])[0],
  setRows: (query, rows) => {
    query.response = [rows, (query.response as MysqlResponse)[1]?.filter((field) => !isAdded(field.name))];
  },
  setCount: (query, affectedRows, insertId) => {
    const id = Number.isSafeInteger(Number(insertId)) ? Number(insertId) : String(insertId);
    query.response = [
      {
        fieldCount: 0,
        affectedRows,
        insertId: id,
        info: '',
        serverStatus: AUTOCOMMIT,
        warningStatus: 0,
        changedRows: 0,
      },
      undefined,
    ];
  },
  shape: (options, connection) => {
    const setting = (name: string) => options?.[name] ?? configOf(connection)[name];
    return setting('nestTables') ? 'nested' : setting('rowsAsArray') && 'execute' in connection ? 'arrays' : 'objects';
  },
  vet: (connection) => {
    if (!configOf(connection).queryFormat) return;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'The connection has a "queryFormat", which could change a statement after it has been checked. Remove that setting.',
    );
  },
  // Knex can take a transaction for open that a deadlock or DDL has ended, and MySQL accepts a savepoint regardless.
  savepoint: async (send, sql) => {
    const { serverStatus } = ((await send(sql)).response as MysqlResponse)[0] as { serverStatus: number };
    return isInTransaction(serverStatus);
  },
  drains: true,
  disposable: true,
  methods: ['query', 'execute', 'changeUser', 'reset'],
};

/** MariaDB's own connector keeps a connection's settings to itself, so they are taken from Knex's. */
const mariadbSettings = new WeakMap<DriverConnection, Options>();

type MariadbResponse = [rows: unknown, fields: { name: () => string }[] | undefined];

const mariadbDriver: Driver = {
  ...mysqlDriver,
  options: new Set([
    ...mysqlDriver.options,
    ...setOf('bigIntAsNumber decimalAsNumber insertIdAsNumber autoJsonMap checkNumberRange checkDuplicate'),
  ]),
  plain: {
    ...mysqlDriver.plain,
    bigIntAsNumber: false,
    checkNumberRange: false,
    checkDuplicate: false,
  },
  adopt: (connection, settings) => {
    if ('__knexUid' in connection) mariadbSettings.set(connection, settings);
  },
  fields: ({ response }) => (response as MariadbResponse)[1]?.map((field) => field.name()),
  setRows: (query, rows) => {
    query.response = [rows, (query.response as MariadbResponse)[1]?.filter((field) => !isAdded(field.name()))];
  },
  setCount: (query, affectedRows, insertId, connection) => {
    const settings = { ...mariadbSettings.get(connection), ...query.options };
    const id = BigInt(insertId as string | number);
    const isText =
      settings.supportBigNumbers && (settings.bigNumberStrings === true || !Number.isSafeInteger(Number(id)));
    const isNumber = settings.insertIdAsNumber === true || settings.supportBigNumbers === true;
    query.response = [
      { affectedRows, insertId: isText ? String(id) : isNumber ? Number(id) : id, warningStatus: 0 },
      undefined,
    ];
  },
  shape: (options, connection) => {
    const { nestTables, rowsAsArray } = { ...mariadbSettings.get(connection), ...options };
    return nestTables ? 'nested' : rowsAsArray ? 'arrays' : 'objects';
  },
  vet: (connection) => {
    if (mariadbSettings.has(connection)) return;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      "The settings of a connection that is not from Knex's pool cannot be read. Leave .connection() out.",
    );
  },
  savepoint: async (send, sql, connection) => {
    await send(sql);
    return isInTransaction((connection as { info: { status: number } }).info.status);
  },
};

interface PgResponse {
  command: string;
  rowCount: number | null;
  rows: readonly ResultRow[];
  fields: Field[];
}

const pgDriver: Driver = {
  dialect: postgres,
  options: setOf('rowMode types name query_timeout binary queryMode'),
  plain: { rowMode: undefined },
  prepared: { keep: keepPgStatements, optIn: true },
  count: ({ response }) => (response as PgResponse).rowCount ?? undefined,
  rows: ({ response }) => (response as PgResponse).rows as ResultRow[],
  fields: ({ response }) => (response as PgResponse).fields.map((field) => field.name),
  setRows: (query, rows) => {
    const response = query.response as PgResponse;
    response.rows = rows;
    response.fields = response.fields.filter((field) => !isAdded(field.name));
    if (response.command === 'SELECT') response.rowCount = rows.length;
  },
  setCount: (query) => void Object.assign(query.response as PgResponse, { rows: [], fields: [] }),
  shape: (options) => (options?.rowMode === 'array' ? 'arrays' : 'objects'),
  // A prepared statement's name stands for one text, and the text now differs from user to user.
  rewritten: (options, sql) =>
    options?.name ? { ...options, name: createHash('sha256').update(sql).digest('base64url') } : options,
  savepoint: async (send, sql, connection) => {
    if ((connection as { getTransactionStatus?: () => unknown }).getTransactionStatus?.() === 'I') return false;
    return send(sql).then(
      () => true,
      (error: unknown) => {
        if ((error as { code?: unknown }).code === '25P01') return false;
        throw error;
      },
    );
  },
  drains: false,
  disposable: true,
  methods: ['query'],
};

const sqliteDriver = {
  dialect: sqlite,
  options: setOf('safeIntegers'),
  plain: {},
  rows: ({ response }) => (Array.isArray(response) ? (response as ResultRow[]) : []),
  fields: () => undefined,
  setRows: (query, rows) => void (query.response = rows),
  shape: () => 'objects',
  // Outside a transaction, SQLite's savepoint starts one.
  savepoint: (send, sql) => send(sql).then(() => true),
  drains: false,
  disposable: false,
  methods: [],
} satisfies Partial<Driver>;

const DRIVERS: Readonly<Record<string, Driver>> = {
  mysql2: mysqlDriver,
  mysql: mysqlDriver,
  mariadb: mariadbDriver,
  pg: pgDriver,
  'better-sqlite3': {
    ...sqliteDriver,
    iterate: iterateBetterSqlite3,
    prepared: { keep: keepSqliteStatements, optIn: false },
    setCount: (query, changes, lastID) =>
      void Object.assign(query, { response: { changes, lastInsertRowid: lastID }, context: { changes, lastID } }),
  },
  sqlite3: {
    ...sqliteDriver,
    iterate: iterateSqlite3,
    setCount: (query, changes, lastID) => void Object.assign(query, { response: [], context: { changes, lastID } }),
  },
};

export function driverNamed(name: string): Driver {
  const driver = Object.hasOwn(DRIVERS, name) ? DRIVERS[name] : undefined;
  if (driver) return driver;
  throw new EstrelaError(
    'UNSUPPORTED_SQL',
    printable(`The Knex client "${name}" is not supported. Use one of ${Object.keys(DRIVERS).join(', ')}.`),
  );
}

export function vetOptions({ options: known }: Driver, options: Options | undefined): void {
  for (const name in options) {
    // Options that belong to another driver are ignored by this one, and portable code passes them all.
    if (known.has(name) || Object.values(DRIVERS).some((other) => other.options.has(name))) continue;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      printable(
        `The option "${name}" could change what runs. Remove it from .options(), or use estrela.unrestricted().`,
      ),
    );
  }
}
