import type { Ask } from '../../catalog/reader';
import { setOf } from '../../common/collections';
import { EstrelaError } from '../../common/errors';
import { keyOf } from '../catalog-rows';
import { type Capability, clip, type Dialect, type Engine, quoteWith } from '../dialect';
import { listSchemas, NO_LIMIT, readTables } from './catalog';
import { asColumn, sameTextUnder } from './collations';
import { readDefinitions } from './definitions';
import { language } from './language';
import { castTo, castWithoutFloats, literal } from './values';

/** In these a byte of a character can be a backslash or a quote. */
const UNSAFE_CHARSETS = setOf('big5 cp932 gb18030 gbk sjis');

/**
 * Goes by what arrived of two characters. Under latin1, ascii and binary, mysql2 3.15 keeps only the low byte of each, so
 * that `ħ` arrives as a quote. Under EUC-JP a yen sign arrives as a backslash.
 */
function unsendable(wide: string, yen: string): RegExp | undefined {
  if (wide === '41') return /[\u0100-\uffff]/;
  return yen === '5C' ? /[\u00a5\u203e]/ : undefined;
}

async function connect(ask: Ask): Promise<Engine> {
  const [row = {}] = await ask(
    'select database() as db, @@sql_mode as modes, @@lower_case_table_names as folds, ' +
      "@@character_set_client as charset, @@collation_connection as coll, version() as version, current_user() as account, hex('Ł') as wide, hex('¥') as yen limit 1",
  );
  const modes = new Set(String(row.modes).split(','));
  const setting =
    ['ORACLE', 'MSSQL'].find((mode) => modes.has(mode)) ??
    (UNSAFE_CHARSETS.has(String(row.charset)) && String(row.charset));
  if (setting) {
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      `The connection uses ${setting}, under which SQL is read differently. Use the default sql_mode and utf8mb4.`,
    );
  }
  const [major = 0, minor = 0] = /(\d+)\.(\d+)\.\d+-MariaDB/.exec(String(row.version))?.slice(1).map(Number) ?? [];
  const isMySql5 = major === 0 && String(row.version).startsWith('5.');
  const capabilities: (Capability | false)[] = [
    'shallow-locks',
    'semi-joins',
    'ordered-conditions',
    'constant-tables',
    'lenient-dates',
    major > 0 ? 'faulty-merge-joins' : 'uncorrelated-merges',
    'faulty-bit-expressions',
    'faulty-outer-expressions',
    'immediate-foreign-keys',
    'sequential-assignments',
    'faulty-sorted-updates',
    major * 100 + minor >= 1005 && 'insert-returning',
    major * 100 + minor >= 1003 && 'late-derived-tables',
    major === 0 && 'closed-targets',
    isMySql5 && 'faulty-outer-merges',
    modes.has('ONLY_FULL_GROUP_BY') && 'strict-grouping',
    (modes.has('STRICT_TRANS_TABLES') || modes.has('STRICT_ALL_TABLES')) && 'exact-storage',
    modes.has('NO_BACKSLASH_ESCAPES') && 'literal-backslashes',
  ];
  const lower = (name: string) => name.toLowerCase();
  return {
    ...language(modes, major > 0),
    name: 'mysql',
    signature: keyOf(row, 'db', 'modes', 'folds', 'version', 'account', 'coll', 'wide', 'yen'),
    database: keyOf(row, 'folds', 'version', 'account'),
    searchPath: row.db === null ? [] : [keyOf(row, 'db')],
    naming: { table: Number(row.folds) === 0 ? (name) => name : lower, column: lower },
    quote: quoteWith('`'),
    isSameText: sameTextUnder(keyOf(row, 'coll')),
    asColumn,
    castTo: isMySql5 ? castWithoutFloats : castTo,
    distinct: ['not (', ' <=> ', ')'],
    labelOf: (text) => clip(text.replace(/[\u{10000}-\u{10ffff}]/gu, '?'), 255),
    readTables: (asker, schema, name) => readTables(asker, schema, name, major === 0),
    listSchemas,
    readDefinitions,
    // DDL ends a transaction, and `information_schema` is read outside its snapshot.
    viewInTransaction: () => Promise.resolve('current'),
    unsendable: unsendable(keyOf(row, 'wide'), keyOf(row, 'yen')),
    // Under the first the server crashes on the guard of a merge; under the second it cannot say which rows were new.
    mergeObstacle: ['SIMULTANEOUS_ASSIGNMENT', 'EMPTY_STRING_IS_NULL']
      .filter((mode) => modes.has(mode))
      .map((mode) => `sql_mode=${mode}`)[0],
    allRows: ` ${NO_LIMIT}`,
    fence: NO_LIMIT,
    probe: ['coalesce(length(', '), 0)'],
    // MariaDB substitutes nothing into the argument of `weight_string`, which costs less than a subquery.
    unfolded: {
      test:
        major > 0
          ? ['weight_string(case when ', " then 'x' end) is not null"]
          : ['(select 1 from dual where ', ') = 1'],
    },
    lists: { empty: 'select null from dual where false' },
    // The overflow's message prints the expression, and `rand()` keeps it from being evaluated ahead of time.
    raise: (marker) => `~0 + length('${marker}') + (rand() < 0)`,
    keys: {
      literal,
      anyLiteral: (expression, column) => `ifnull(${literal(expression, column)}, 'NULL')`,
      concat: (expressions) => `concat(${expressions.join(', ')})`,
      rows: '',
    },
    capabilities: new Set(capabilities.filter((capability) => capability !== false)),
  };
}

export const mysql: Dialect = {
  name: 'mysql',
  connect,
  functionsChangeSettings: false,
  language: language(new Set()),
  introspection:
    /^(?:select \* from information_schema\.(?:columns|tables) where table_name = \? and table_schema = (?:\?|database\(\))|show columns from `[^`\\?]+`(?:\.`[^`\\?]+`)?)$/,
  isMissingParent: ({ code }) => code === 'ER_NO_REFERENCED_ROW' || code === 'ER_NO_REFERENCED_ROW_2',
  isSchemaError: ({ code }) => code === 'ER_BAD_FIELD_ERROR' || code === 'ER_NO_SUCH_TABLE',
};
