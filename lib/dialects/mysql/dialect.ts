import type { Column, Table, ValueType } from '../../catalog/catalog';
import { EstrelaError } from '../../common/errors';
import type { Language } from '../../sql/language';
import type { Feature } from '../../sql/syntax';
import {
  type Ask,
  type Capability,
  clip,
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
import { MYSQL_FUNCTIONS } from './functions';

const FEATURES: Feature[] = [
  'client-side-bindings',
  'typed-literals',
  'interval-expressions',
  'unit-arguments',
  'string-aliases',
  'select-modifiers',
  'lateral',
  'index-hints',
  'dual',
  'aliases-in-expressions',
  'labels-from-text',
  'multi-table-writes',
  'aliases-in-select-list',
  'trimmed-aliases',
  'search-modes',
];

/** In these a byte of a character can be a backslash or a quote. */
const UNSAFE_CHARSETS = setOf('big5 cp932 gb18030 gbk sjis');
const SYSTEM_SCHEMAS = setOf('information_schema mysql performance_schema sys');
const TYPES: readonly [RegExp, ValueType][] = [
  [/^(tiny|small|medium|big)?int$/, 'integer'],
  [/^decimal$/, 'decimal'],
  [/^(float|double)$/, 'float'],
  [/^(varchar|char|(tiny|medium|long)?text)$/, 'text'],
  [/^uuid$/, 'uuid'],
  [/binary|blob/, 'binary'],
  [/^(date|datetime|timestamp)$/, 'time'],
];

function language(modes: ReadonlySet<string>): Language {
  const ansi = modes.has('ANSI_QUOTES');
  const inside = (quote: string) =>
    modes.has('NO_BACKSLASH_ESCAPES')
      ? `${quote}[^${quote}]*(?:${quote}${quote}[^${quote}]*)*${quote}(?!${quote})`
      : `${quote}[^${quote}\\\\]*(?:(?:${quote}${quote}|\\\\[^])[^${quote}\\\\]*)*${quote}(?!${quote})`;
  const introducer = '(?:[nN]|_(?:utf8(?:mb[34])?|latin1|binary|ascii) ?)?';
  return {
    syntax: {
      patterns: {
        // `--` starts a comment only before a space or a control character, and only a line feed ends one.
        lineComment: /(?:#|--(?![!-~\u0080-\uffff]))[^\n]*/y,
        refused: {
          'an executable comment': /\/\*M?!/y,
          'an optimizer hint that holds quotes or sets a variable':
            /\/\*\+(?!(?:(?!set_var)[^*`'"]|\*(?!\/)|`[^`*'"]*`)*\*\/)/iy,
          'a variable': /@/y,
        },
        string: new RegExp(
          `[xX]'[\\da-fA-F]*'|[bB]'[01]*'|${introducer}${inside("'")}${ansi ? '' : `|${inside('"')}`}`,
          'y',
        ),
        quotedName: new RegExp(`\`[^\`]*(?:\`\`[^\`]*)*\`(?!\`)${ansi ? '|"[^"]*(?:""[^"]*)*"(?!")' : ''}`, 'y'),
        placeholder: /\?/y,
        operator: /<=>|->>|->|<>|!=|<=|>=|<<|>>|&&|\|\||[-+*/%=<>!~^&|]/y,
      },
      // The server cuts long aliases short, and folds these four letters onto ASCII ones.
      storedName: (text) => (text.length > 255 || /[\u0130\u0131\u017f\u212a]/.test(text) ? undefined : text),
      operators: setOf('<=> ->> -> <> != <= >= << >> && || - + * / % = < > ! ~ ^ & |'),
      wordOperators: setOf('like regexp rlike in between escape div mod xor sounds member'),
      valueWords: setOf(`null true false default current_date current_time current_timestamp localtime localtimestamp
        utc_date utc_time utc_timestamp current_user`),
      logicalOperators: { '&&': 'and', ...(modes.has('PIPES_AS_CONCAT') ? {} : { '||': 'or' }) },
      features: new Set(FEATURES),
    },
    functions: MYSQL_FUNCTIONS,
    harmless: {
      operators: new Set([
        ...HARMLESS_OPERATORS,
        '<=>',
        'xor',
        '!',
        'like',
        'not like',
        'collate',
        'binary',
        'interval',
      ]),
      functions:
        setOf(`count min max exists any all some coalesce ifnull nullif if isnull lower upper lcase ucase length
        char_length trim now curdate date year month day date_add date_sub match rand row_number rank dense_rank`),
      scalarSubqueries: false,
      comparisonsInWrites: false,
    },
  };
}

async function connect(ask: Ask): Promise<Engine> {
  const [row = {}] = await ask(
    'select database() as db, @@sql_mode as modes, @@lower_case_table_names as folds, ' +
      '@@character_set_client as charset, version() as version',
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
  const capabilities: (Capability | false)[] = [
    'shallow-locks',
    major * 100 + minor >= 1005 && 'insert-returning',
    major * 100 + minor >= 1003 && 'late-derived-tables',
    modes.has('ONLY_FULL_GROUP_BY') && 'strict-grouping',
    (modes.has('STRICT_TRANS_TABLES') || modes.has('STRICT_ALL_TABLES')) && 'exact-storage',
    modes.has('NO_BACKSLASH_ESCAPES') && 'literal-backslashes',
  ];
  const lower = (name: string) => name.toLowerCase();
  return {
    ...language(modes),
    name: 'mysql',
    signature: keyOf(row, 'db', 'modes', 'folds', 'version'),
    searchPath: row.db === null ? [] : [keyOf(row, 'db')],
    naming: { table: Number(row.folds) === 0 ? (name) => name : lower, column: lower },
    quote: quoteWith('`'),
    labelOf: (text) => clip(text.replace(/[\u{10000}-\u{10ffff}]/gu, '?'), 255),
    readTables,
    readDefinitions: async (asker) =>
      toDefinitions(
        await asker(`select table_name as name, view_definition as body, 1 as sees from information_schema.views where table_schema <> 'sys'
        union all select routine_name, routine_definition, 1 from information_schema.routines where routine_schema <> 'sys'`),
      ),
    fence: 'limit 18446744073709551615',
    unfolded: { test: ['(select 1 from dual where ', ') = 1'] },
    lists: { empty: 'select null from dual where false' },
    // The overflow's message prints the expression, and `rand()` keeps it from being evaluated ahead of time.
    raise: (marker) => `~0 + length('${marker}') + (rand() < 0)`,
    keys: {
      literal: (expression, { type }) => {
        if (type === 'integer' || type === 'decimal') return `cast(${expression} as char)`;
        if (type === 'binary') return `concat('x''', hex(${expression}), '''')`;
        return `concat('_utf8mb4 x''', hex(convert(${expression} using utf8mb4)), '''')`;
      },
      concat: (expressions) => `concat(${expressions.join(', ')})`,
      rows: '',
    },
    capabilities: new Set(capabilities.filter((capability) => capability !== false)),
  };
}

async function readTables(ask: Ask, wanted: readonly string[]): Promise<Table[]> {
  const tables: Table[] = [];
  // One schema at a time, because only an equality keeps the server from opening every table that it has.
  for (const schema of wanted.filter((name) => !SYSTEM_SCHEMAS.has(name.toLowerCase()))) {
    const read = async (select: string, order = '', [s, t] = ['table_schema', 'table_name']) => {
      const sql = `select ${s} as s, ${t} as t, ${select} where ${s} = ?${order}`;
      return groupRows(await ask(sql, [schema]), 's', 't');
    };
    const columns = await read(
      'column_name as name, data_type as type, is_nullable as nullable, extra as extra, column_default as fallback from information_schema.columns',
      ' order by ordinal_position',
    );
    const kinds = await read(
      'table_type as kind, engine as engine, (select e.transactions from information_schema.engines e ' +
        'where e.engine = tables.engine) as transactions from information_schema.tables',
    );
    const keys = await read(
      'index_name as name, column_name as col, sub_part as prefix, non_unique as repeats from information_schema.statistics',
      ' and non_unique = 0 order by seq_in_index',
    );
    const triggers = await read('trigger_name as name from information_schema.triggers', '', [
      'event_object_schema',
      'event_object_table',
    ]);
    for (const [key, rows] of columns)
      tables.push(toTable(rows, kinds.get(key)?.[0] ?? {}, keys.get(key) ?? [], triggers.has(key)));
  }
  return tables;
}

function toTable(rows: [Row, ...Row[]], info: Row, keyRows: Row[], triggers: boolean): Table {
  const columns = rows.map((row): Column => {
    const extra = keyOf(row, 'extra').toLowerCase();
    return {
      name: keyOf(row, 'name'),
      type: TYPES.find(([pattern]) => pattern.test(keyOf(row, 'type')))?.[1] ?? 'other',
      nullable: keyOf(row, 'nullable') === 'YES',
      hidden: extra.includes('invisible'),
      computed: /on update|(virtual|stored) generated/.test(extra),
      autoIncrement: extra.includes('auto_increment'),
      defaulted: row.fallback !== null && keyOf(row, 'fallback') !== 'NULL',
    };
  });
  const keys = [...groupRows(keyRows, 'name')].map(([name, parts]) => ({
    primary: name === 'PRIMARY',
    columns: parts.flatMap((part) => (part.col === null ? [] : [keyOf(part, 'col')])),
    plain: parts.every((part) => part.col !== null && part.prefix === null),
  }));
  // `_rowid` reads an integer key without naming it.
  const single = (keys.find((key) => key.primary) ?? keys[0])?.columns ?? [];
  const key = columns.find((column) => single.length === 1 && column.name === single[0] && column.type === 'integer');
  if (key && !columns.some((column) => column.name === '_rowid'))
    columns.push({ ...key, name: '_rowid', hidden: true, aliasOf: key.name });
  const view = keyOf(info, 'kind') === 'VIEW';
  return {
    schema: keyOf(rows[0], 's'),
    name: keyOf(rows[0], 't'),
    kind: view ? 'view' : 'table',
    columns,
    keys,
    triggers,
    nonTransactional: view || keyOf(info, 'transactions') === 'YES' ? undefined : keyOf(info, 'engine'),
  };
}

export const mysql: Dialect = {
  name: 'mysql',
  connect,
  language: language(new Set()),
  introspection:
    /^(?:select \* from information_schema\.(?:columns|tables) where table_name = \? and table_schema = (?:\?|database\(\))|show columns from `[^`\\?]+`(?:\.`[^`\\?]+`)?)$/,
  isSchemaError: ({ code }) => code === 'ER_BAD_FIELD_ERROR' || code === 'ER_NO_SUCH_TABLE',
};
