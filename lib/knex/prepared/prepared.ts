import type { Reuse } from '../../plan/reuse';
import type { DriverConnection, QueryObject } from '../internals';

/** The statements that one connection keeps prepared. */
export interface PreparedStatements {
  /** What to give Knex in place of the connection, so that this statement is prepared only once. */
  connectionFor(query: QueryObject, reuse: Reuse, inTransaction: boolean): DriverConnection;
}

/** A longer text is most likely a long list, which will not come again. */
export const LONGEST = 20_000;
