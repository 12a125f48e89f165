const CONTROL =
  /^\s*(?:(?:(begin|start transaction)|set transaction)(?: transaction| deferred| immediate| exclusive|,? isolation level [a-z ]{8,16}?|,? read (?:only|write))*|(commit|rollback)|(?:savepoint|release(?: savepoint)?|(rollback) to(?: savepoint)?) (?!estrela__)\w+)\s*;?\s*$/i;

export type TransactionControl = 'begin' | 'commit' | 'rollback' | 'rollback to' | 'other';

/** Transaction control reads and writes nothing, so it needs no context. Undefined for any other statement. */
export function controlOf(sql: string): TransactionControl | undefined {
  const match = sql.length < 120 && !sql.startsWith('select') ? CONTROL.exec(sql) : null;
  if (!match) return undefined;
  const [, begins, ends, returns] = match;
  return begins
    ? 'begin'
    : returns
      ? 'rollback to'
      : ((ends?.toLowerCase() as 'commit' | 'rollback' | undefined) ?? 'other');
}
