import { setOf } from '../../common/collections';
import { keyOf } from '../../dialects/catalog-rows';
import type { EngineName } from '../../dialects/dialect';
import { tokenize } from '../../sql/read/lexer';
import { CannotRun } from '../cannot-run';
import type { Database } from '../database/database';

const ROW_VERBS = '( select with values insert replace update delete begin commit rollback savepoint release';

const VERBS: Readonly<Record<EngineName, ReadonlySet<string>>> = {
  // Enforcement reads MySQL's privileges with `show grants`.
  mysql: setOf(`${ROW_VERBS} show`),
  postgres: setOf(ROW_VERBS),
  // Enforcement reads the catalog with pragmas, and checks `replace` with a temporary trigger.
  sqlite: setOf(`${ROW_VERBS} pragma create drop end`),
};

/**
 * Stops any statement that could leave a sandbox, a handler's included. On SQLite that would take `attach`, and on MySQL
 * `use` or a qualified name; a PostgreSQL connection cannot reach another database. Returns a way to run one's own.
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
    if (trusted) return;
    // Enforcement reads MySQL's settings, whose @@ the lexer refuses.
    const words = tokenize(sql.replace(/@@(?=[a-z])/g, ''), engine.syntax).map((token) => token.text.toLowerCase());
    for (const [index, word] of words.entries()) {
      const [before = ';', after = ''] = [words[index - 1], words[index + 1]];
      if (before === ';' && !VERBS[engine.name].has(word))
        throw new CannotRun(`A test may only read and write rows, and not run "${word}".`);
      if (word === '.' && elsewhere.has(`${before}\0${after}`))
        throw new CannotRun(`${before}.${after} is outside the scratch database, so a test may not touch it.`);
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
