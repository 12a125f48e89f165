import type { Column, Table, ValueType } from '../../catalog/catalog';
import type { Language } from '../../sql/language';
import { asciiLowerCase } from '../../sql/read/lexer';
import type { Feature } from '../../sql/syntax';
import {
  type Ask,
  clip,
  type Dialect,
  type Engine,
  HARMLESS_OPERATORS,
  keyOf,
  placeholders,
  quoteWith,
  setOf,
  toDefinitions,
} from '../dialect';
import { POSTGRES_FUNCTIONS } from './functions';

const FEATURES: Feature[] = [
  'nested-comments',
  'dollar-quotes',
  'numbered-placeholders',
  'postfix-casts',
  'typed-literals',
  'arrays',
  'null-test-words',
  'distinct-on',
  'full-join',
  'only',
  'lateral',
  'grouping-sets',
  'whole-row-references',
  'correlated-ctes',
  'literals-of-any-type',
  'named-arguments',
  'symmetric-between',
  'numbered-values',
];

const TYPES: Readonly<Record<string, ValueType>> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'integer',
  numeric: 'decimal',
  float4: 'float',
  float8: 'float',
  text: 'text',
  varchar: 'text',
  uuid: 'uuid',
  bool: 'boolean',
  bytea: 'binary',
};
const KINDS: Readonly<Record<string, Table['kind']>> = {
  r: 'table',
  p: 'partitioned',
  v: 'view',
  m: 'view',
  f: 'virtual',
};

const STANDARD = `'[^']*(?:''[^']*)*'(?!')`;
const ESCAPED = `'[^'\\\\]*(?:(?:''|\\\\[^])[^'\\\\]*)*'(?!')`;

// An operator stops before a comment, and ends in `+` or `-` only if it holds one of the rarer characters.
const SIGN = '(?:(?!--|/\\*)[-+*/<>=])';
const OPERATOR = `${SIGN}{0,62}[~!@#%^&|\`?](?:${SIGN}|[~!@#%^&|\`?]){0,62}|${SIGN}{0,62}(?!/\\*)[*/<>=]|[-+]`;

function language(standardStrings: boolean): Language {
  const plain = standardStrings ? STANDARD : ESCAPED;
  return {
    syntax: {
      patterns: {
        lineComment: /--[^\n\r]*/y,
        refused: { 'a Unicode escape': /[uU]&['"]/y },
        string: new RegExp(`[eE]${ESCAPED}|[xX]'[\\da-fA-F]*'(?!')|[bB]'[01]*'(?!')|[nN]?${plain}`, 'y'),
        quotedName: /"[^"]*(?:""[^"]*)*"(?!")/y,
        placeholder: /\$\d+/y,
        operator: new RegExp(OPERATOR, 'y'),
      },
      storedName: (text, quoted) => clip(quoted ? text : asciiLowerCase(text), 63),
      // The built-in ones, and those of pg_trgm, hstore, ltree, pgvector and PostGIS.
      operators:
        setOf(`+ - * / % ^ = <> != < <= > >= || & | # ~ << >> @ |/ ||/ !! ~* !~ !~* ~~ ~~* !~~ !~~* ^@ -> ->> #> #>>
        #- @> <@ ? ?| ?& @? @@ @@@ && &< &> -|- <<= >>= <-> <#> <=> <+> <% %> <<% %>> <<-> <->> ~= <<| |>> &&&`),
      wordOperators: setOf('like ilike similar in between escape overlaps at'),
      valueWords: setOf(`null true false default current_date current_time current_timestamp localtime localtimestamp
        current_user current_role current_catalog current_schema session_user user`),
      logicalOperators: {},
      features: new Set(FEATURES),
    },
    functions: POSTGRES_FUNCTIONS,
    harmless: {
      operators: new Set([...HARMLESS_OPERATORS, '@>', '<@', '&&', '?', '?|', '?&', '@@', '->', '->>']),
      functions:
        setOf(`count min max exists any all some coalesce nullif greatest least lower upper length char_length now random
        row_number rank dense_rank to_tsvector plainto_tsquery phraseto_tsquery`),
      scalarSubqueries: false,
      comparisonsInWrites: true,
    },
  };
}

async function connect(ask: Ask): Promise<Engine> {
  const [row = {}] = await ask(
    "select pg_catalog.current_database()::text as db, pg_catalog.current_setting('standard_conforming_strings') as strings, " +
      'pg_catalog.to_json(pg_catalog.current_schemas(true))::text as path',
  );
  const same = (name: string) => name;
  return {
    ...language(row.strings === 'on'),
    name: 'postgres',
    signature: keyOf(row, 'db', 'strings', 'path'),
    searchPath: (JSON.parse(keyOf(row, 'path')) as string[]).filter((schema) => schema !== 'pg_catalog'),
    naming: { table: same, column: same },
    quote: quoteWith('"'),
    labelOf: same,
    readTables,
    readDefinitions: async (asker) =>
      toDefinitions(
        await asker(`select proname::text as name, pg_catalog.pg_get_functiondef(oid) as body, (provolatile = 'v')::int as sees
        from pg_catalog.pg_proc where prokind in ('f', 'p') and pronamespace::regnamespace::text not in ('pg_catalog', 'information_schema')
        union all select viewname::text, definition, 0 from pg_catalog.pg_views where schemaname not in ('pg_catalog', 'information_schema')`),
      ),
    fence: 'offset 0',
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
    ]),
  };
}

type ColumnRow = [
  name: string,
  type: string,
  notNull: boolean,
  system: boolean,
  generated: boolean,
  identity: boolean,
  fallback: boolean,
];
type KeyRow = [primary: boolean, plain: boolean, columns: string[] | null];

async function readTables(ask: Ask, schemas: readonly string[]): Promise<Table[]> {
  if (schemas.length === 0) return [];
  // JSON as text, so that the application's type parsers cannot change what comes back.
  const rows = await ask(
    `select n.nspname::text as s, c.relname::text as t, c.relkind::text as kind,
       (c.relhasrules or c.relhassubclass or exists (
         select from pg_catalog.pg_trigger g where g.tgrelid = c.oid and not g.tgisinternal))::text as triggers,
       (select pg_catalog.json_agg(pg_catalog.json_build_array(a.attname, y.typname, a.attnotnull, a.attnum < 0,
           a.attgenerated <> '', a.attidentity <> '', a.atthasdef) order by a.attnum)
         from pg_catalog.pg_attribute a join pg_catalog.pg_type y on y.oid = a.atttypid
         where a.attrelid = c.oid and not a.attisdropped)::text as columns,
       (select pg_catalog.json_agg(pg_catalog.json_build_array(i.indisprimary, i.indpred is null and i.indexprs is null,
           (select pg_catalog.json_agg(a.attname order by a.attnum) from pg_catalog.pg_attribute a
             where a.attrelid = c.oid and a.attnum = any (i.indkey[0:i.indnkeyatts - 1]))) order by i.indexrelid)
         from pg_catalog.pg_index i where i.indrelid = c.oid and i.indisunique and i.indisvalid)::text as keys
     from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
     where c.relkind in ('r', 'p', 'v', 'm', 'f') and n.nspname in (${placeholders(schemas)})
       and n.nspname not in ('pg_catalog', 'information_schema')
       and not exists (select from pg_catalog.pg_class k
         where k.relname = c.relname and k.relnamespace = 'pg_catalog'::regnamespace)
     order by 1, 2`,
    schemas,
  );
  const parsed = <T>(text: unknown) => (typeof text === 'string' ? (JSON.parse(text) as T[]) : []);
  return rows.map((row) => ({
    schema: keyOf(row, 's'),
    name: keyOf(row, 't'),
    kind: KINDS[keyOf(row, 'kind')] ?? 'virtual',
    columns: parsed<ColumnRow>(row.columns).map(
      ([name, type, notNull, system, generated, identity, fallback]): Column => ({
        name,
        type: TYPES[type] ?? 'other',
        nullable: !notNull,
        hidden: system,
        computed: generated || system,
        autoIncrement: identity,
        defaulted: fallback,
      }),
    ),
    keys: parsed<KeyRow>(row.keys).map(([primary, plain, columns]) => ({ primary, plain, columns: columns ?? [] })),
    triggers: row.triggers === 'true',
    nonTransactional: row.kind === 'f' ? 'a foreign data wrapper' : undefined,
  }));
}

export const postgres: Dialect = {
  name: 'postgres',
  connect,
  language: language(true),
  introspection:
    /^select \* from information_schema\.(?:columns|tables) where table_name = \?(?: and column_name = \?| and table_catalog = current_database\(\))? and table_schema = (?:\?|current_schema\(\))$/,
  isSchemaError: ({ code }) => code === '42703' || code === '42P01',
};
