import { isError } from '../common/kinds';
import type { Client, QueryObject } from './internals';

const mended = new WeakSet<Error>();

/** The text that Knex puts before a driver's message. */
function prefixOf(client: Client, sql: string, bindings: readonly unknown[] = []): string {
  if (client.config.compileSqlOnError === false) return sql;
  let index = 0;
  return sql.replace(/\\?\?/g, (mark) =>
    mark !== '?' ? '?' : index < bindings.length ? client._escapeBinding(bindings[index++], {}) : mark,
  );
}

/** Knex and the drivers quote the statement that failed, with the policies' values in it. This puts the application's own in its place. */
export function mendError(
  error: unknown,
  client: Client,
  sent: QueryObject,
  original: Pick<QueryObject, 'sql' | 'bindings'>,
): void {
  if (!isError(error) || mended.has(error)) return;
  mended.add(error);
  const before = error.message;
  const quoted = `${prefixOf(client, sent.sql, sent.bindings)} - `;
  const own = prefixOf(client, client.positionBindings(original.sql), original.bindings);
  // MariaDB's connector quotes it once more, with its bindings, on a line of its own.
  const tail = 'sql' in error ? `\nsql: ${String(error.sql)}` : undefined;
  const bare = tail === undefined ? before : before.replace(tail, '');
  const message = bare.startsWith(quoted) ? `${own} - ${bare.slice(quoted.length)}` : bare;
  if (message !== before) {
    error.message = message;
    error.stack = error.stack?.replace(before, () => message);
    if (tail !== undefined) error.stack = error.stack?.replace(tail, '');
  }
  if ('sql' in error) error.sql = own;
}
