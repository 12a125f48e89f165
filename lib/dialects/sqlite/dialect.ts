import type { Column, Table, UniqueKey, ValueType } from '../../catalog/catalog';
import type { Language } from '../../sql/language';
import { asciiLowerCase } from '../../sql/read/lexer';
import {
  type Ask,
  type Dialect,
  type Engine,
  groupRows,
  HARMLESS_OPERATORS,
  keyOf,
  quoteWith,
  type Row,
  setOf,
  toDefinitions,
} from '../dialect';
import { SQLITE_FUNCTIONS } from './functions';

const quote = quoteWith('`');

/** SQLite's own rules for a column's affinity, in their order. */
const TYPES: readonly [RegExp, ValueType][] = [
  [/int/i, 'integer'],
  [/char|clob|text/i, 'text'],
  [/blob/i, 'binary'],
  [/real|floa|doub/i, 'float'],
  [/^bool/i, 'boolean'],
];

const language: Language = {
  syntax: {
    patterns: {
      lineComment: /--[^\n]*/y,
      refused: {},
      string: /[xX]'[\da-fA-F]*'(?!')|'[^']*(?:''[^']*)*'(?!')/y,
      quotedName: /`[^`]*(?:``[^`]*)*`(?!`)|"[^"]*(?:""[^"]*)*"(?!")|\[[^\]]*\]/y,
      placeholder: /\?/y,
      operator: /->>|->|==|<>|!=|<=|>=|<<|>>|\|\||[-+*/%=<>~&|]/y,
    },
    storedName: (text) => text,
    operators: setOf('->> -> == <> != <= >= << >> || - + * / % = < > ~ & |'),
    wordOperators: setOf('like glob regexp match in between escape'),
    valueWords: setOf('null default current_date current_time current_timestamp'),
    logicalOperators: {},
    features: new Set([
      'null-test-words',
      'shadowable-booleans',
      'string-aliases',
      'full-join',
      'indexed-by',
      'aliases-in-expressions',
      'flat-from-clause',
      'always-recursive',
      'labels-from-text',
      'numbered-duplicates',
      'aliases-in-where',
      'unaliased-returning',
      'virtual-table-search',
      'labels-with-comments',
      'declared-labels',
      'numbered-values',
    ]),
  },
  functions: SQLITE_FUNCTIONS,
  harmless: {
    // `match` has to reach its virtual table, and only its own query can be at fault.
    operators: new Set([...HARMLESS_OPERATORS, ...setOf('== + - * / % & | << >> ~ collate match'), 'sign -', 'sign +']),
    functions:
      setOf(`count min max avg total exists cast coalesce ifnull nullif iif lower upper length trim substr instr
      round typeof date time datetime julianday unixepoch row_number rank dense_rank bm25 random`),
    scalarSubqueries: true,
    comparisonsInWrites: true,
  },
};

async function connect(ask: Ask): Promise<Engine> {
  const databases = await ask('pragma database_list');
  const attached = databases.map((row) => keyOf(row, 'name')).filter((name) => name !== 'temp');
  const searchPath = ['temp', ...attached];
  return {
    ...language,
    name: 'sqlite',
    signature: databases.map((row) => (row.name === 'temp' ? '' : keyOf(row, 'name', 'file'))).join(''),
    searchPath,
    naming: { table: asciiLowerCase, column: asciiLowerCase },
    quote,
    labelOf: (text) => text,
    readTables: (asker, schemas) =>
      readTables(
        asker,
        searchPath.filter((name) => schemas.includes(name)),
      ),
    readDefinitions: async (asker) =>
      toDefinitions(
        await asker(
          searchPath
            .map((name) => `select name, sql as body, 1 as sees from ${quote(name)}.sqlite_master where type = 'view'`)
            .join(' union all '),
        ),
      ),
    schemaVersion: async (asker) => {
      let version = '';
      for (const name of attached)
        version += `${keyOf((await asker(`pragma ${quote(name)}.schema_version`))[0] ?? {}, 'schema_version')} `;
      return version;
    },
    fence: 'limit -1 offset 0',
    unfolded: { clause: ['likely(', ')'] },
    lists: { empty: '' },
    raise: (marker) => `json_extract('{}', '${marker}' || substr(random(), 1, 0))`,
    keys: {
      literal: (expression) => `quote(${expression})`,
      concat: (expressions) => expressions.join(' || '),
      rows: 'values ',
    },
    capabilities: new Set([
      'insert-returning',
      'update-returning',
      'single-writer',
      'whole-in-subqueries',
      'exact-storage',
    ]),
  };
}

async function readTables(ask: Ask, schemas: readonly string[]): Promise<Table[]> {
  const tables: Table[] = [];
  for (const schema of schemas) {
    const master = `${quote(schema)}.sqlite_master`;
    const listed = await ask(
      `select l.name as t, l.type as kind, l.wr as keyed, m.sql as definition, exists (select 1 from ${master} g
         where g.type = 'trigger' and g.tbl_name = l.name collate nocase) as triggers
       from pragma_table_list l join ${master} m on m.name = l.name and m.type <> 'trigger'
       where l.schema = ? and l.type <> 'shadow' and substr(l.name, 1, 7) <> 'sqlite_' order by 1`,
      [schema],
    );
    for (const info of listed) {
      const bindings = [info.t, schema];
      // A view over a dropped table, or a virtual table without its module, has no columns to list.
      const columns = await ask('select * from pragma_table_xinfo(?, ?)', bindings).catch((error: unknown) => {
        if (info.kind === 'table') throw error;
        return [];
      });
      const keys = await ask(
        `select i.name as name, i.origin as origin, i.partial as partial, x.name as col, x.coll as coll
         from pragma_index_list(?, ?) i join pragma_index_xinfo(i.name, ?) x where i.\`unique\` and x.key order by i.seq, x.seqno`,
        [...bindings, schema],
      );
      if (columns.length > 0) tables.push(toTable(schema, info, columns, keys));
    }
  }
  return tables;
}

function toTable(schema: string, info: Row, columnRows: readonly Row[], keyRows: readonly Row[]): Table {
  const kind = info.kind === 'table' ? 'table' : info.kind === 'view' ? 'view' : 'virtual';
  const keys = [...groupRows(keyRows, 'name').values()].map((parts): UniqueKey => ({
    primary: parts[0].origin === 'pk',
    columns: parts.flatMap((part) => (part.col === null ? [] : [keyOf(part, 'col')])),
    plain: parts.every(
      (part) => part.col !== null && Number(part.partial) === 0 && (part.origin !== 'c' || part.coll === 'BINARY'),
    ),
  }));
  const hasRowid = kind !== 'view' && Number(info.keyed) === 0;
  // A primary key without an index of its own is the rowid.
  const rowid = hasRowid && !keys.some((key) => key.primary) ? columnRows.find((row) => Number(row.pk) > 0) : undefined;
  const columns = columnRows.map((row): Column => ({
    name: keyOf(row, 'name'),
    type: TYPES.find(([pattern]) => pattern.test(keyOf(row, 'type')))?.[1] ?? 'other',
    nullable: Number(row.notnull) === 0 && row !== rowid,
    hidden: Number(row.hidden) === 1,
    computed: Number(row.hidden) > 1,
    autoIncrement: row === rowid,
    defaulted: row.dflt_value !== null && keyOf(row, 'dflt_value').toLowerCase() !== 'null',
    wholeRow: Number(row.hidden) === 1,
  }));
  const free = hasRowid
    ? ['rowid', '_rowid_', 'oid'].filter((name) => !columns.some((column) => asciiLowerCase(column.name) === name))
    : [];
  const main = rowid ? keyOf(rowid, 'name') : free[0];
  for (const name of free) {
    const aliasOf = name === main ? undefined : main;
    columns.push({
      name,
      type: 'integer',
      nullable: false,
      hidden: true,
      computed: false,
      autoIncrement: true,
      defaulted: false,
      aliasOf,
    });
  }
  if (main !== undefined) keys.unshift({ primary: true, columns: [main], plain: true });
  return {
    schema,
    name: keyOf(info, 't'),
    kind,
    columns,
    keys,
    triggers: Number(info.triggers) === 1,
    replaces: /\bconflict\b[^,]*\breplace\b/i.test(keyOf(info, 'definition')),
  };
}

export const sqlite: Dialect = {
  name: 'sqlite',
  connect,
  language,
  introspection:
    /^(?:PRAGMA table_info\(`[^`]+`\)|select \* from sqlite_master where type = 'table' and name = \?|PRAGMA foreign_keys)$/i,
  isSchemaError: ({ message }) =>
    typeof message === 'string' && /no such (table|column)|has no column named/.test(message),
};
