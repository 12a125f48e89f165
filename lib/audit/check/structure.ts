import type { Catalog } from '../../catalog/catalog';
import type { Ask, Row } from '../../catalog/reader';
import type { Column, Table } from '../../catalog/table';
import { DEFAULT_LIMITS } from '../../common/limits';
import { keyOf } from '../../dialects/catalog-rows';
import type { Engine, EngineName } from '../../dialects/dialect';
import { NO_LIMIT } from '../../dialects/mysql/catalog';
import { nest, splitAtCommas } from '../../sql/read/brackets';
import type { Database } from '../database/database';
import { tokensOf, understood } from './tokens';

/** What enforcement has no need to know of a database: how its tables draw on one another. */
export interface Structure {
  readonly views: { readonly view: Table; readonly sql: string }[];
  /** Partitions too. */
  readonly inheritance: { readonly child: Table; readonly parent: Table }[];
  readonly generated: { readonly table: Table; readonly column: Column; readonly sql: string }[];
  /** The rules are in lower case, as SQL words them. */
  readonly foreignKeys: { child: Table; parent: Table; rules: Record<'delete' | 'update', string> }[];
  /** The columns that come first in some index. */
  readonly leading: Set<Column>;
}

/** In each row `t` is a table of the schema, `col` a column of it, and `home`.`parent` another table. */
type Rows = Record<keyof Structure, Row[]>;
type Reader = (ask: Ask, schema: string, engine: Engine) => Promise<Rows>;

const postgres: Reader = async (ask, schema) => {
  const read = (select: string, joins: string, where = 'true') =>
    ask(
      `select c.relname::text as t, ${select} from pg_catalog.pg_class c
       join pg_catalog.pg_namespace n on n.oid = c.relnamespace ${joins} where n.nspname = ? and ${where}`,
      [schema],
    );
  const parent = 'm.nspname::text as home, p.relname::text as parent';
  const joinParent = (oid: string) =>
    `join pg_catalog.pg_class p on p.oid = ${oid} join pg_catalog.pg_namespace m on m.oid = p.relnamespace`;
  const rule = (column: string) =>
    `case ${column} when 'c' then 'cascade' when 'n' then 'set null' when 'd' then 'set default' else '' end`;
  return {
    views: await read('pg_catalog.pg_get_viewdef(c.oid, true) as body', '', "c.relkind in ('v', 'm')"),
    inheritance: await read(parent, `join pg_catalog.pg_inherits i on i.inhrelid = c.oid ${joinParent('i.inhparent')}`),
    generated: await read(
      'a.attname::text as col, pg_catalog.pg_get_expr(d.adbin, c.oid) as body',
      `join pg_catalog.pg_attribute a on a.attrelid = c.oid
       join pg_catalog.pg_attrdef d on d.adrelid = c.oid and d.adnum = a.attnum`,
      "a.attgenerated <> ''",
    ),
    foreignKeys: await read(
      `${parent}, ${rule('f.confdeltype')} as deleted, ${rule('f.confupdtype')} as updated`,
      `join pg_catalog.pg_constraint f on f.conrelid = c.oid ${joinParent('f.confrelid')}`,
      "f.contype = 'f' and f.conparentid = 0",
    ),
    leading: await read(
      'a.attname::text as col',
      `join pg_catalog.pg_index i on i.indrelid = c.oid
       join pg_catalog.pg_attribute a on a.attrelid = c.oid and a.attnum = i.indkey[0]`,
    ),
  };
};

const mysql: Reader = async (ask, schema) => {
  const read = (select: string, from: string, where = 'true', home = 'table_schema') =>
    ask(
      `select table_name as t, ${select} from information_schema.${from} where ${home} = ? and ${where} ${NO_LIMIT}`,
      [schema],
    );
  return {
    views: await read('view_definition as body', 'views'),
    inheritance: [],
    generated: await read(
      'column_name as col, generation_expression as body',
      'columns',
      "generation_expression <> ''",
    ),
    foreignKeys: await read(
      'unique_constraint_schema as home, referenced_table_name as parent, delete_rule as deleted, update_rule as updated',
      'referential_constraints',
      'true',
      'constraint_schema',
    ),
    leading: await read('column_name as col', 'statistics', 'seq_in_index = 1'),
  };
};

const sqlite: Reader = async (ask, schema, { quote, syntax }) => {
  const read = (select: string, joins: string, where: string) =>
    ask(
      `with here(home) as (select ?) select m.name as t, ${select} from here, ${quote(schema)}.sqlite_master m ${joins}
       where m.sql not like 'create virtual %' and ${where}`,
      [schema],
    );
  const itemsOf = (sql: string) => understood(() => nest(tokensOf(sql, syntax), DEFAULT_LIMITS)) ?? [];
  const isAs = (item?: { kind: string; text: string }) => item?.kind === 'word' && item.text === 'as';
  return {
    views: (await read('m.sql as body', '', "m.type = 'view'")).map((row) => {
      const sql = keyOf(row, 'body');
      return { ...row, body: sql.slice(itemsOf(sql).find(isAs)?.end ?? 0) };
    }),
    inheritance: [],
    // No pragma gives the expression: it is the brackets after `as` in the column's definition.
    generated: (await read('m.sql as body', '', "m.type = 'table'")).flatMap((row) => {
      const sql = keyOf(row, 'body');
      const list = itemsOf(sql).find(({ kind }) => kind === 'group');
      return splitAtCommas(list?.kind === 'group' ? list.items : []).flatMap((items) => {
        const group = items.find((item, index) => item.kind === 'group' && isAs(items[index - 1]));
        return group ? [{ ...row, col: items[0]?.text, body: sql.slice(group.start, group.end) }] : [];
      });
    }),
    foreignKeys: await read(
      'home, f.`table` as parent, f.on_delete as deleted, f.on_update as updated',
      'join pragma_foreign_key_list(m.name, home) f',
      "m.type = 'table' and f.seq = 0",
    ),
    leading: [
      ...(await read(
        'x.name as col',
        'join pragma_index_list(m.name, home) i join pragma_index_info(i.name, home) x',
        "m.type = 'table' and x.seqno = 0",
      )),
      ...(await read('x.name as col', 'join pragma_table_info(m.name, home) x', "m.type = 'table' and x.pk = 1")),
    ],
  };
};

const READERS: Readonly<Record<EngineName, Reader>> = { postgres, mysql, sqlite };

export async function readStructure({ ask, engine }: Database, catalog: Catalog): Promise<Structure> {
  const structure: Structure = { views: [], inheritance: [], generated: [], foreignKeys: [], leading: new Set() };
  for (const { name } of catalog.schemas.filter(({ tables }) => tables.length > 0)) {
    const rows = await READERS[engine.name](ask, name, engine);
    const found = (key: keyof Structure) =>
      rows[key].flatMap((row) => {
        const text = (field: string) => (row[field] === null || row[field] === undefined ? '' : keyOf(row, field));
        const table = catalog.table(text('t'), name);
        if (!table) return [];
        const parent = catalog.table(text('parent'), text('home'));
        return [{ text, table, parent, column: catalog.column(table, text('col')) }];
      });
    for (const { table, text } of found('views'))
      structure.views.push({ view: table, sql: text('body').replace(/;\s*$/, '') });
    for (const { table, parent } of found('inheritance'))
      if (parent) structure.inheritance.push({ child: table, parent });
    for (const { table, column, text } of found('generated'))
      if (column) structure.generated.push({ table, column, sql: text('body') });
    for (const { table, parent, text } of found('foreignKeys')) {
      const rules = { delete: text('deleted').toLowerCase(), update: text('updated').toLowerCase() };
      if (parent) structure.foreignKeys.push({ child: table, parent, rules });
    }
    for (const { column } of found('leading')) if (column) structure.leading.add(column);
  }
  return structure;
}
