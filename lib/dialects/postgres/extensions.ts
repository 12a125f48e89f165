import type { Ask } from '../../catalog/reader';
import { keyOf } from '../catalog-rows';

const MEMBERS = `
  with members as (
    select d.classid, d.objid from pg_catalog.pg_depend d join pg_catalog.pg_extension e on e.oid = d.refobjid
    where d.refclassid = 'pg_catalog.pg_extension'::regclass and d.deptype = 'e' and e.extname = any (?::name[])
  ), names as (
    select pg_catalog.lower(spelling.name) as name, m.objid is not null as is_member
    from pg_catalog.pg_proc p join pg_catalog.pg_namespace n on n.oid = p.pronamespace
      left join members m on m.classid = 'pg_catalog.pg_proc'::regclass and m.objid = p.oid,
      lateral (values (p.proname::text), (n.nspname || '.' || p.proname)) as spelling (name)
  )
  select name from names group by name having pg_catalog.bool_and(is_member)
  union
  select o.oprname::text from pg_catalog.pg_operator o
    join members m on m.classid = 'pg_catalog.pg_operator'::regclass and m.objid = o.oid`;

export async function readMembers(ask: Ask, extensions: readonly string[]): Promise<string[]> {
  return (await ask(MEMBERS, [extensions])).map((row) => keyOf(row, 'name'));
}
