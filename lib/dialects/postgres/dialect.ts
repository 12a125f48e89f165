import type { Ask } from '../../catalog/reader';
import type { Column, Table } from '../../catalog/table';
import { setOf } from '../../common/collections';
import { EstrelaError } from '../../common/errors';
import { keyOf } from '../catalog-rows';
import { type Dialect, type Engine, quoteWith } from '../dialect';
import { listSchemas, readDefinitions, readTables, viewInTransaction } from './catalog';
import { readMembers } from './extensions';
import { language } from './language';

/** The driver sends UTF-8. Read as one of these, the last byte of a character can swallow a backslash. */
const UNSAFE_ENCODINGS = setOf('BIG5 GB18030 GBK JOHAB SHIFT_JIS_2004 SJIS UHC');
const quote = quoteWith('"');
const BUILT_IN =
  setOf(`int2 int4 int8 numeric float4 float8 text varchar bpchar bool uuid date time timetz timestamp timestamptz
  interval json jsonb bytea`);
const LANGUAGES = { standard: language(true), escaping: language(false) };

function nullOf(column: Column, table: Table): string {
  return `(null::${quote(table.schema)}.${quote(table.name)}).${quote(column.name)}`;
}

async function connect(ask: Ask): Promise<Engine> {
  const [row = {}] = await ask(
    "select pg_catalog.current_database()::text as db, pg_catalog.current_setting('standard_conforming_strings') as strings, " +
      'pg_catalog.to_json(pg_catalog.current_schemas(true))::text as path, ' +
      "pg_catalog.current_setting('client_encoding') as encoding",
  );
  if (UNSAFE_ENCODINGS.has(keyOf(row, 'encoding'))) {
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      `The connection uses ${keyOf(row, 'encoding')}, under which SQL is read differently. Use the client_encoding UTF8.`,
    );
  }
  const same = (name: string) => name;
  return {
    ...LANGUAGES[row.strings === 'on' ? 'standard' : 'escaping'],
    name: 'postgres',
    signature: keyOf(row, 'db', 'strings', 'path'),
    database: keyOf(row, 'db'),
    searchPath: (JSON.parse(keyOf(row, 'path')) as string[]).filter((schema) => schema !== 'pg_catalog'),
    naming: { table: same, column: same },
    quote,
    isSameText: (a, b) => a === b,
    asColumn: (column, table) => ['coalesce(', `, ${nullOf(column, table)})`],
    castTo: ({ fullType, typeName }) => ['cast(', ` as ${fullType ?? typeName})`],
    // Not every type has an equality.
    distinct: ['cast(', ' as text) is distinct from cast(', ' as text)'],
    // Arrays can be compared only if their types are the very same.
    assertType: (column, table) =>
      BUILT_IN.has(column.typeName)
        ? `null::pg_catalog.${column.typeName}[] = array[${nullOf(column, table)}]`
        : undefined,
    labelOf: same,
    readTables,
    listSchemas,
    readDefinitions,
    readMembers,
    mostBindings: 65_535,
    viewInTransaction,
    allRows: '',
    fence: 'offset 0',
    probe: ['pg_catalog.num_nulls(', ')'],
    lists: 'array',
    // `random()` keeps the planner from evaluating the cast ahead of time.
    raise: (marker) => `cast('${marker}' || pg_catalog.left(pg_catalog.random()::text, 0) as boolean)`,
    capabilities: new Set([
      'insert-returning',
      'update-returning',
      'snapshot-returning',
      'aborting-errors',
      'whole-in-subqueries',
      'strict-grouping',
      'typed-bindings',
      'exact-storage',
      'transactional-ddl',
      'hashed-full-joins',
      'semi-joins',
      'anti-joins',
      'estimates-by-operator',
    ]),
  };
}

export const postgres: Dialect = {
  name: 'postgres',
  connect,
  functionsChangeSettings: true,
  language: LANGUAGES.standard,
  introspection:
    /^select \* from information_schema\.(?:columns|tables) where table_name = \?(?: and column_name = \?| and table_catalog = current_database\(\))? and table_schema = (?:\?|current_schema\(\))$/,
  isMissingParent: ({ code }) => code === '23503',
  isSchemaError: ({ code }) => code === '42703' || code === '42P01',
};
