import { keyOf, setOf } from '../../dialects/dialect';
import { tokenize } from '../../sql/lexer';
import { CannotRun } from '../cannot-run';
import type { Database } from '../database/database';

const VERBS = setOf('( select with values insert replace update delete begin commit rollback savepoint release pragma');

/**
 * Stops any statement that could leave a sandbox, a handler's included. A PostgreSQL connection cannot reach another
 * database. On SQLite it would take `attach`, and on MySQL `use` or a qualified name. Returns a way to run one's own.
 */
export async function confine({ knex, engine, ask }: Database, own: string) {
  const elsewhere = new Set<string>();
  if (engine.name === 'mysql') {
    const rows = await ask(
      `select table_schema as s, table_name as t from information_schema.tables
       union all select routine_schema, routine_name from information_schema.routines`,
    );
    for (const row of rows)
      if (row.s !== own && row.s !== 'information_schema') elsewhere.add(keyOf(row, 's', 't').toLowerCase());
  }
  let trusted = false;
  knex.on('query', ({ sql }: { sql: string }) => {
    if (trusted || engine.name === 'postgres') return;
    const words = tokenize(sql, engine.syntax).map((token) => token.text.toLowerCase());
    const second = words.indexOf(';');
    if (!VERBS.has(words[0] ?? '') || (second >= 0 && second < words.length - 1))
      throw new CannotRun('A test may only read and write rows, one statement at a time.');
    for (const [index, word] of words.entries()) {
      const [schema = '', name = ''] = [words[index - 1], words[index + 1]];
      if (word === '.' && elsewhere.has(`${schema}\0${name}`))
        throw new CannotRun(`${schema}.${name} is outside the scratch database, so a test may not touch it.`);
    }
  });
  return async <T>(work: () => Promise<T>): Promise<T> => {
    trusted = true;
    try {
      return await work();
    } finally {
      trusted = false;
    }
  };
}
