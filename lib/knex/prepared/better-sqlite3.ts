import { LRUCache } from 'lru-cache';
import type { DriverConnection } from '../internals';
import { LONGEST, type PreparedStatements } from './prepared';

interface Database {
  prepare(sql: string): object;
}

/** SQLite compiles a statement again by itself when the schema has changed. */
export function keepSqliteStatements(connection: DriverConnection, max: number): PreparedStatements {
  const database = connection as Database;
  const statements = new LRUCache<string, object>({ max, memoMethod: (sql) => database.prepare(sql) });
  const reusing = Object.assign(Object.create(connection) as DriverConnection, {
    prepare: (sql: string) => statements.memo(sql),
  });
  return {
    // `safeIntegers` would stay set for the next user of the statement.
    connectionFor: ({ sql, options }) =>
      sql.length > LONGEST || options?.safeIntegers !== undefined ? connection : reusing,
  };
}
