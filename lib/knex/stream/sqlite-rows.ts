import type { Row } from '../../catalog/reader';
import type { DriverConnection, QueryObject } from '../internals';

/** Knex streams from SQLite by reading every row first. These read one at a time. */

interface BetterStatement {
  safeIntegers(on: boolean): unknown;
  iterate(bindings: unknown): Iterable<Row>;
}

export function iterateBetterSqlite3(
  connection: DriverConnection,
  { sql, bindings, options }: QueryObject,
  client: object,
): Iterable<Row> {
  const statement = (connection as { prepare(sql: string): BetterStatement }).prepare(sql);
  if (typeof options?.safeIntegers === 'boolean') statement.safeIntegers(options.safeIntegers);
  return statement.iterate((client as { _formatBindings(bindings: unknown): unknown })._formatBindings(bindings));
}

type Callback<T> = (error: Error | null, value?: T) => void;

interface Sqlite3Statement {
  get(callback: Callback<Row>): unknown;
  finalize(callback: Callback<never>): unknown;
}

function settled<T>(call: (callback: Callback<T>) => unknown): Promise<T | undefined> {
  return new Promise((resolve, reject) => call((error, value) => (error ? reject(error) : resolve(value))));
}

export async function* iterateSqlite3(
  connection: DriverConnection,
  { sql, bindings }: QueryObject,
): AsyncIterable<Row> {
  const database = connection as {
    prepare(sql: string, bindings: unknown, callback: Callback<never>): Sqlite3Statement;
  };
  let statement!: Sqlite3Statement;
  await settled((callback) => (statement = database.prepare(sql, bindings ?? [], callback)));
  try {
    for (let row; (row = await settled<Row>((callback) => statement.get(callback)));) yield row;
  } finally {
    await settled((callback) => statement.finalize(callback));
  }
}
