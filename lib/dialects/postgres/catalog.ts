import type { Ask, CatalogView, Row } from '../../catalog/reader';
import type { Column, Table, ValueType } from '../../catalog/table';
import { keyOf, toDefinitions } from '../catalog-rows';
import type { Definition } from '../dialect';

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

const IS_TABLE = "relkind in ('r', 'p', 'v', 'm', 'f')";

/** Every table has these, and a view has none. */
const SYSTEM_COLUMNS = { tableoid: 'oid', cmax: 'cid', xmax: 'xid', cmin: 'cid', xmin: 'xid', ctid: 'tid' };

type ColumnRow = [
  name: string,
  typeName: string,
  notNull: boolean,
  generated: '' | 's' | 'v',
  identity: boolean,
  fallback: boolean,
  looseCollation: string | null,
  indexed: boolean,
  fullType: string,
];
type ForeignKeyRow = [schema: string, table: string, pairs: [column: string, target: string][]];
type KeyRow = [primary: boolean, plain: boolean, columns: string[] | null];

// JSON as text, so that the application's type parsers cannot change what comes back. From version 18 on, a column
// can be `not null … not valid`. Printing an index's expressions would wait for whoever is altering its table.
const TABLES = `select n.nspname::text as s, c.relname::text as t, c.relkind::text as kind,
    (c.relhasrules or c.relhassubclass or c.relhastriggers and exists (
      select from pg_catalog.pg_trigger g where g.tgrelid = c.oid and not g.tgisinternal offset 0))::text as triggers,
    exists (select from pg_catalog.pg_class k
      where k.relname = c.relname and k.oid <> c.oid and k.${IS_TABLE}
        and k.relnamespace <> 'information_schema'::regnamespace offset 0)::text as namesake,
    (select pg_catalog.json_agg(pg_catalog.json_build_array(a.attname,
        (select case when y.typcategory = 'A' then 'array' else y.typname end from pg_catalog.pg_type y where y.oid = a.atttypid),
        a.attnotnull and not exists (select from pg_catalog.pg_constraint k
          where k.conrelid = c.oid and k.contype = 'n' and not k.convalidated and a.attnum = any (k.conkey)),
        a.attgenerated, a.attidentity <> '', a.atthasdef,
        case when a.attcollation > 100 then (select l.collname from pg_catalog.pg_collation l
          where l.oid = a.attcollation and not l.collisdeterministic) end,
        a.attnum = any (array(select pg_catalog.unnest(i.indkey) from pg_catalog.pg_index i where i.indrelid = c.oid)),
        (select case when y.typnamespace = 'pg_catalog'::regnamespace then pg_catalog.format_type(y.oid, a.atttypmod)
          else y.typnamespace::regnamespace::text || '.' || pg_catalog.quote_ident(y.typname) end
          from pg_catalog.pg_type y where y.oid = a.atttypid)) order by a.attnum)
      from pg_catalog.pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped)::text as columns,
    (select pg_catalog.json_agg(pg_catalog.json_build_array(i.indisprimary, i.indpred is null and i.indexprs is null,
        (select pg_catalog.json_agg(a.attname order by a.attnum) from pg_catalog.pg_attribute a
          where a.attrelid = c.oid and a.attnum = any (i.indkey[0:i.indnkeyatts - 1]))) order by i.indexrelid)
      from pg_catalog.pg_index i where i.indrelid = c.oid and i.indisunique and i.indisvalid)::text as keys,
    (select pg_catalog.json_agg(pg_catalog.json_build_array(
        (select m.nspname from pg_catalog.pg_namespace m where m.oid = p.relnamespace), p.relname,
        (select pg_catalog.json_agg(pg_catalog.json_build_array(
            (select attname from pg_catalog.pg_attribute where attrelid = c.oid and attnum = f.conkey[i]),
            (select attname from pg_catalog.pg_attribute where attrelid = p.oid and attnum = f.confkey[i])) order by i)
          from pg_catalog.generate_subscripts(f.conkey, 1) i)) order by f.oid)
      from pg_catalog.pg_constraint f join pg_catalog.pg_class p on p.oid = f.confrelid
      where c.relhastriggers and f.conrelid = c.oid and f.contype = 'f' and (f.conparentid = 0 or not p.relispartition))::text as parents,
    (select pg_catalog.json_agg(pg_catalog.json_build_array(pg_catalog.pg_get_expr(i.indexprs, c.oid),
        i.indpred is not null or (c.relhassubclass and c.relkind = 'r') or exists (select from pg_catalog.pg_class k
          join pg_catalog.pg_am m on m.oid = k.relam where k.oid = i.indexrelid and m.amname = 'brin' offset 0)) order by i.indexrelid)
      from pg_catalog.pg_index i where i.indrelid = c.oid and i.indexprs is not null and i.indisvalid
        and i.indrelid not in (select relation from pg_catalog.pg_locks
          where mode = 'AccessExclusiveLock' and relation is not null and pid is distinct from pg_catalog.pg_backend_pid()))::text as expressions
  from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
  where c.${IS_TABLE} and n.nspname = ? and n.nspname not in ('pg_catalog', 'information_schema')
    and not exists (select from pg_catalog.pg_class k
      where k.relname = c.relname and k.relnamespace = 'pg_catalog'::regnamespace offset 0)`;

export async function readTables(ask: Ask, schema: string, name?: string): Promise<Table[]> {
  const rows = await (name === undefined
    ? ask(`${TABLES} order by c.relname`, [schema])
    : ask(`${TABLES} and c.relname = ?`, [schema, name]));
  return rows.map(toTable);
}

function parsed<T>(text: unknown): T[] {
  return typeof text === 'string' ? (JSON.parse(text) as T[]) : [];
}

function toTable(row: Row): Table {
  const foreign = row.kind === 'f';
  const system = Object.entries(row.kind === 'v' ? {} : SYSTEM_COLUMNS).map(([name, typeName]): Column => ({
    name,
    type: 'other',
    typeName,
    nullable: false,
    hidden: true,
    computed: true,
    autoIncrement: false,
    defaulted: false,
  }));
  const own = parsed<ColumnRow>(row.columns).map(
    ([name, typeName, notNull, generated, identity, fallback, collation, indexed, fullType]): Column => ({
      name,
      type: TYPES[typeName] ?? 'other',
      typeName,
      fullType,
      // The constraints of a foreign table are not enforced.
      nullable: !notNull || foreign,
      hidden: false,
      computed: generated !== '',
      autoIncrement: identity,
      defaulted: fallback,
      fallible: generated === 'v',
      indexed,
      looseCollation: typeName === 'citext' ? typeName : (collation ?? undefined),
    }),
  );
  return {
    schema: keyOf(row, 's'),
    name: keyOf(row, 't'),
    kind: KINDS[keyOf(row, 'kind')] ?? 'virtual',
    columns: [...system, ...own],
    keys: parsed<KeyRow>(row.keys).map(([primary, plain, columns]) => ({
      primary,
      plain,
      computed: !plain,
      columns: columns ?? [],
    })),
    foreignKeys: parsed<ForeignKeyRow>(row.parents).map(([schema, table, pairs]) => ({
      schema,
      table,
      columns: pairs.map(([column]) => column),
      targets: pairs.map(([, target]) => target),
    })),
    expressionIndexes: parsed<[string, boolean]>(row.expressions).map(([keys, partial]) => ({ keys, partial })),
    triggers: row.triggers === 'true',
    nonTransactional: foreign ? 'a foreign data wrapper' : undefined,
    hasNamesake: row.namesake === 'true',
  };
}

export async function listSchemas(ask: Ask): Promise<string[]> {
  const rows =
    await ask(`select n.nspname::text as s from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
    where c.${IS_TABLE} and n.nspname not in ('pg_catalog', 'information_schema') group by 1 order by pg_catalog.count(*) desc, 1`);
  return rows.map((row) => keyOf(row, 's'));
}

export async function viewInTransaction(ask: Ask): Promise<CatalogView> {
  const [row = {}] = await ask(`select case
    when pg_catalog.statement_timestamp() = pg_catalog.transaction_timestamp() then 'current'
    when pg_catalog.current_setting('transaction_isolation') in ('repeatable read', 'serializable') then 'old'
    when pg_catalog.txid_current_if_assigned() is not null then 'own' else 'current' end as view`);
  return keyOf(row, 'view') as CatalogView;
}

export async function readDefinitions(ask: Ask): Promise<Definition[]> {
  return toDefinitions(
    await ask(`select proname::text as name, pg_catalog.pg_get_functiondef(oid) as body, (provolatile = 'v')::int as sees
      from pg_catalog.pg_proc where prokind in ('f', 'p') and pronamespace::regnamespace::text not in ('pg_catalog', 'information_schema')
      union all select viewname::text, definition, 0 from pg_catalog.pg_views where schemaname not in ('pg_catalog', 'information_schema')`),
  );
}
