import type { Ask, Row } from '../../catalog/reader';
import type { Column, ExpressionIndex, Table, UniqueKey, ValueType } from '../../catalog/table';
import { EstrelaError } from '../../common/errors';
import { DEFAULT_LIMITS } from '../../common/limits';
import { nest } from '../../sql/read/brackets';
import { asciiLowerCase, tokenize } from '../../sql/read/lexer';
import { groupRows, keyOf, toDefinitions, toForeignKeys } from '../catalog-rows';
import { type Definition, mentions } from '../dialect';
import { language, quote } from './language';

/** SQLite's own rules for a column's affinity, in their order. */
const TYPES: readonly [RegExp, ValueType][] = [
  [/int/i, 'integer'],
  [/char|clob|text/i, 'text'],
  [/blob/i, 'binary'],
  [/real|floa|doub/i, 'float'],
  [/^bool/i, 'boolean'],
];

export async function readTables(ask: Ask, schema: string): Promise<Table[]> {
  const master = `${quote(schema)}.sqlite_master`;
  const listed = await ask(
    `select l.name as t, l.type as kind, l.wr as keyed, m.sql as definition
     from pragma_table_list l join ${master} m on m.name = l.name and m.type <> 'trigger'
     where l.schema = ? and l.type <> 'shadow' and substr(l.name, 1, 7) <> 'sqlite_' order by 1`,
    [schema],
  );
  // A temporary trigger can be on a table of any schema.
  const triggers = await ask(
    `select tbl_name as t from ${master} where type = 'trigger' union select tbl_name from temp.sqlite_master where type = 'trigger'`,
  );
  const triggered = new Set(triggers.map((row) => asciiLowerCase(keyOf(row, 't'))));
  const unfilterable = unfilterableViews(listed.filter((info) => info.kind === 'view'));
  const tables: Table[] = [];
  for (const info of listed) {
    const bindings = [info.t, schema];
    // A view over a dropped table, or a virtual table without its module, has no columns to list.
    const columns = await ask('select * from pragma_table_xinfo(?, ?)', bindings).catch((error: unknown) => {
      if (info.kind === 'table') throw error;
      return [];
    });
    const indexes = await ask(
      `select i.name as name, i.\`unique\` as sole, i.origin as origin, i.partial as partial, x.name as col, x.coll as coll,
         case when x.cid = -2 then (select m.sql from ${master} m where m.name = i.name and m.type = 'index') end as definition
       from pragma_index_list(?, ?) i join pragma_index_xinfo(i.name, ?) x where x.key order by i.seq, x.seqno`,
      [...bindings, schema],
    );
    if (columns.length === 0) continue;
    const parents = /\breferences\b/i.test(keyOf(info, 'definition'))
      ? await ask(
          'select id as name, `from` as col, ? as home, `table` as parent, `to` as target from pragma_foreign_key_list(?, ?) order by id, seq',
          [schema, ...bindings],
        )
      : [];
    tables.push({
      ...toTable(schema, info, columns, indexes),
      triggers: triggered.has(asciiLowerCase(keyOf(info, 't'))),
      foreignKeys: toForeignKeys(parents),
      unfilterable: unfilterable.has(info),
    });
  }
  return tables;
}

export async function readDefinitions(ask: Ask, schemas: readonly string[]): Promise<Definition[]> {
  const views = (schema: string) =>
    `select name, sql as body, 1 as sees from ${quote(schema)}.sqlite_master where type = 'view'`;
  return toDefinitions(await ask(schemas.map(views).join(' union all ')));
}

/** The views with a right or full join after a `union all`, and those that are built on one. */
function unfilterableViews(views: readonly Row[]): Set<Row> {
  const found = new Set(
    views.filter((view) => /\bunion\s+all\b[^]*\b(right|full)\s+(outer\s+)?join\b/i.test(keyOf(view, 'definition'))),
  );
  for (const inner of found)
    for (const view of views) if (mentions(keyOf(view, 'definition'), keyOf(inner, 't'))) found.add(view);
  return found;
}

/** The keys are what stands in the first brackets of its definition. */
function expressionIndexOf(index: Row): ExpressionIndex | undefined {
  const sql = keyOf(index, 'definition');
  try {
    const keys = nest(tokenize(sql, language.syntax), DEFAULT_LIMITS).find(({ kind }) => kind === 'group');
    return keys && { keys: sql.slice(keys.start + 1, keys.end - 1), partial: Number(index.partial) === 1 };
  } catch (error) {
    if (error instanceof EstrelaError) return undefined;
    throw error;
  }
}

/** No pragma tells a column's collation. */
function ignoresCase(definition: string, column: string): boolean {
  const parts = /\bnocase\b/i.test(definition) ? definition.slice(definition.indexOf('(') + 1).split(',') : [];
  return parts.some(
    (part) => /\bcollate\W+nocase\b/i.test(part) && /^\s*["'`[]?([^\s"'`\]]+)/.exec(part)?.[1] === column,
  );
}

function toTable(
  schema: string,
  info: Row,
  columnRows: readonly Row[],
  indexRows: readonly Row[],
): Omit<Table, 'triggers'> {
  const keyRows = indexRows.filter((part) => Number(part.sole) === 1);
  const kind = info.kind === 'table' ? 'table' : info.kind === 'view' ? 'view' : 'virtual';
  const keys = [...groupRows(keyRows, 'name').values()].map((parts): UniqueKey => ({
    primary: parts[0].origin === 'pk',
    columns: parts.flatMap((part) => (part.col === null ? [] : [keyOf(part, 'col')])),
    plain: parts.every(
      (part) => part.col !== null && Number(part.partial) === 0 && (part.origin !== 'c' || part.coll === 'BINARY'),
    ),
    computed: parts.some((part) => part.col === null || Number(part.partial) === 1),
  }));
  const hasRowid = kind !== 'view' && Number(info.keyed) === 0;
  // A primary key without an index of its own is the rowid.
  const rowid = hasRowid && !keys.some((key) => key.primary) ? columnRows.find((row) => Number(row.pk) > 0) : undefined;
  const columns = columnRows.map((row): Column => ({
    name: keyOf(row, 'name'),
    type: TYPES.find(([pattern]) => pattern.test(keyOf(row, 'type')))?.[1] ?? 'other',
    typeName: keyOf(row, 'type').toLowerCase(),
    nullable: Number(row.notnull) === 0 && row !== rowid,
    hidden: Number(row.hidden) === 1,
    computed: Number(row.hidden) > 1,
    autoIncrement: row === rowid,
    defaulted: row.dflt_value !== null && keyOf(row, 'dflt_value').toLowerCase() !== 'null',
    wholeRow: Number(row.hidden) === 1,
    indexed: row === rowid || indexRows.some((part) => part.col === row.name),
    collation: /\bcollate\b/i.test(keyOf(info, 'definition')) ? undefined : 'binary',
    fallible:
      Number(row.hidden) === 2 && !indexRows.some((part) => part.col === row.name && Number(part.partial) === 0),
    looseCollation: ignoresCase(keyOf(info, 'definition'), keyOf(row, 'name')) ? 'nocase' : undefined,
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
      typeName: 'integer',
      nullable: false,
      hidden: true,
      computed: false,
      autoIncrement: true,
      indexed: true,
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
    expressionIndexes: [
      ...groupRows(
        indexRows.filter((part) => part.definition),
        'name',
      ).values(),
    ].flatMap(([part]) => expressionIndexOf(part) ?? []),
    replaces: /\bconflict\b[^,]*\breplace\b/i.test(keyOf(info, 'definition')),
  };
}
