/** What is known of statements that run untouched. */

/** Transaction control. It reads and writes nothing, so it needs no context. */
const CONTROL =
  /^\s*(?:(?:begin|start transaction|set transaction)(?: transaction| deferred| immediate| exclusive|,? isolation level [a-z ]{8,16}?|,? read (?:only|write))*|(commit|rollback)|(?:savepoint|release(?: savepoint)?|rollback to(?: savepoint)?) (?!estrela__)\w+)\s*;?\s*$/i;

export function controlOf(sql: string): 'commit' | 'rollback' | 'other' | undefined {
  const match = sql.length < 120 ? CONTROL.exec(sql) : null;
  return match ? ((match[1]?.toLowerCase() as 'commit' | 'rollback' | undefined) ?? 'other') : undefined;
}

/** What a statement may change of that which Estrela has cached. It errs towards more. */
export function effectOf(sql: string): 'settings' | 'schema' | undefined {
  if (sql === '') return undefined;
  if (/;\s*\S/.test(sql)) return 'schema';
  if (/^[\s(]*(?:select|insert|update|delete|replace|with|values)\b/i.test(sql))
    return /set_config/i.test(sql) ? 'settings' : undefined;
  return /^\s*(?:set|use|reset|discard)\b/i.test(sql) ? 'settings' : 'schema';
}
