import type { Ask, Row } from '../../catalog/reader';
import type { Column, Table, ValueType } from '../../catalog/table';
import { setOf } from '../../common/collections';
import { groupRows, keyOf, toForeignKeys } from '../catalog-rows';
import { grantLevel, readPrivileges } from './privileges';

/** `sql_select_limit` cuts short any select that has no limit of its own. */
export const NO_LIMIT = 'limit 18446744073709551615';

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

/** A name may come from a client. In hexadecimal it reads the same under every character set and `sql_mode`. */
function literal(name: string): string {
  return `_utf8mb4 x'${Buffer.from(name).toString('hex')}'`;
}

/** With `hidesTriggers`, an account sees the triggers of those tables alone on which it may create one. */
export async function readTables(
  ask: Ask,
  schema: string,
  name: string | undefined,
  hidesTriggers: boolean,
): Promise<Table[]> {
  // No name has a character that takes four bytes, and comparing with one is an error.
  if (SYSTEM_SCHEMAS.has(schema.toLowerCase()) || /[\ud800-\udfff]/.test(schema + (name ?? ''))) return [];
  // Only an equality keeps the server from opening every table that it has.
  const read = async (select: string, rest = '', [s, t] = ['table_schema', 'table_name']) => {
    const where = `${s} = ${literal(schema)}${name === undefined ? '' : ` and ${t} = ${literal(name)}`}`;
    return groupRows(await ask(`select ${s} as s, ${t} as t, ${select} where ${where}${rest} ${NO_LIMIT}`), 's', 't');
  };
  const columns = await read(
    'column_name as name, data_type as type, column_type as spelled, is_nullable as nullable, extra as extra, column_default as fallback, ' +
      "numeric_precision - numeric_scale as digits, column_type like '%unsigned%' as positive, " +
      'collation_name as coll from information_schema.columns',
    ' order by ordinal_position',
  );
  if (columns.size === 0) return [];
  const kinds = await read(
    'table_type as kind, engine as engine, (select e.transactions from information_schema.engines e ' +
      'where e.engine = tables.engine) as transactions from information_schema.tables',
  );
  const indexes = await read(
    'index_name as name, column_name as col, sub_part as prefix, non_unique as repeats from information_schema.statistics',
    ' order by seq_in_index',
  );
  const triggers = await read('trigger_name as name from information_schema.triggers', '', [
    'event_object_schema',
    'event_object_table',
  ]);
  const parents = await read(
    'constraint_name as name, column_name as col, referenced_table_schema as home, referenced_table_name as parent, ' +
      'referenced_column_name as target from information_schema.key_column_usage',
    ' and referenced_table_name is not null order by constraint_name, ordinal_position',
  );
  // MariaDB's `json` is a `longtext` with a check, which drivers are told of.
  const mayBeJson =
    !hidesTriggers && [...columns.values()].some((rows) => rows.some(({ type }) => type === 'longtext'));
  const checks = mayBeJson
    ? await read('check_clause as clause from information_schema.check_constraints', '', [
        'constraint_schema',
        'table_name',
      ])
    : undefined;
  for (const [key, clauses] of checks ?? [])
    for (const column of columns.get(key) ?? [])
      if (clauses.some(({ clause }) => clause === `json_valid(\`${keyOf(column, 'name')}\`)`)) column.spelled = 'json';
  const privileges = await readPrivileges(ask);
  return [...columns].map(([key, rows]) => ({
    ...toTable(
      rows,
      kinds.get(key)?.[0] ?? {},
      indexes.get(key) ?? [],
      triggers.has(key) || (hidesTriggers && !privileges.has(['TRIGGER'], schema, keyOf(rows[0], 't'))),
    ),
    foreignKeys: toForeignKeys(parents.get(key) ?? []),
    grantedBy: grantLevel(privileges, schema, keyOf(rows[0], 't')),
  }));
}

export async function listSchemas(ask: Ask): Promise<string[]> {
  const rows = await ask(
    `select table_schema as s from information_schema.tables group by 1 order by count(*) desc, 1 ${NO_LIMIT}`,
  );
  return rows.map((row) => keyOf(row, 's')).filter((name) => !SYSTEM_SCHEMAS.has(name.toLowerCase()));
}

function magnitudeOf(column: Row): number | undefined {
  const type = keyOf(column, 'type');
  if (Number(column.positive) === 1) return undefined;
  return type === 'int'
    ? 2 ** 31
    : /^(decimal|(tiny|small|medium)int)$/.test(type)
      ? 10 ** Number(column.digits)
      : undefined;
}

function toTable(rows: [Row, ...Row[]], info: Row, indexRows: Row[], triggers: boolean): Table {
  const columns = rows.map((row): Column => {
    const extra = keyOf(row, 'extra').toLowerCase();
    const indexed = indexRows.some((part) => part.col === row.name);
    return {
      name: keyOf(row, 'name'),
      type: TYPES.find(([pattern]) => pattern.test(keyOf(row, 'type')))?.[1] ?? 'other',
      typeName: keyOf(row, 'type').toLowerCase(),
      fullType: keyOf(row, 'spelled'),
      nullable: keyOf(row, 'nullable') === 'YES',
      hidden: extra.includes('invisible'),
      computed: /on update|(virtual|stored) generated/.test(extra),
      autoIncrement: extra.includes('auto_increment'),
      defaulted: row.fallback !== null && keyOf(row, 'fallback') !== 'NULL',
      indexed,
      magnitude: magnitudeOf(row),
      fallible: extra.includes('virtual generated') && !indexed,
      collation: row.coll === null ? undefined : keyOf(row, 'coll'),
      looseCollation: keyOf(row, 'coll').endsWith('_ci') ? keyOf(row, 'coll') : undefined,
    };
  });
  const keyRows = indexRows.filter((part) => Number(part.repeats) === 0);
  const keys = [...groupRows(keyRows, 'name')].map(([name, parts]) => ({
    primary: name === 'PRIMARY',
    columns: parts.flatMap((part) => (part.col === null ? [] : [keyOf(part, 'col')])),
    plain: parts.every((part) => part.col !== null && part.prefix === null),
    computed: parts.some((part) => part.col === null),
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
    keepsFailedRows: keyOf(info, 'engine') === 'SPIDER' || undefined,
  };
}
