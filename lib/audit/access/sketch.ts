import { Catalog } from '../../catalog/catalog';
import { groupIntoSchemas } from '../../catalog/schema';
import type { Column, Naming, Table } from '../../catalog/table';
import type { ColumnSpec, Policy, Registry } from '../../policy/policy';

/** Stand-ins for what no policy names, which only a wildcard reaches. */
export const ANY_COLUMN = '(any other column)';
export const ANY_TABLE = '(any other table)';

export const NO_DATABASE =
  'No database was given, so the tables and columns are those that the policies name. "(any other column)" stands for the rest.';

/** Without a database, nobody can tell whether `Users`, `users` and `public.users` are one table. */
type Spelling = 'literal' | 'loose';

const same = (name: string) => name;
const lower = (name: string) => name.toLowerCase();
const NAMINGS: Readonly<Record<Spelling, Naming>> = {
  literal: { table: same, column: same },
  loose: { table: lower, column: lower },
};

class SchemalessCatalog extends Catalog {
  override table(name: string): Table | undefined {
    return super.table(name);
  }
}

type Draft = Table & { readonly columns: Column[] };

/** A catalog of all that some registries name, with the stand-ins; on top of the database's, if there is one. */
export function sketchCatalog(registries: readonly Registry[], base: Catalog | Spelling = 'literal'): Catalog {
  const known = base instanceof Catalog ? base : undefined;
  const naming = base instanceof Catalog ? base.naming : NAMINGS[base];
  const home = known?.searchPath.at(-1) ?? '';
  const drafts = new Map<string, Draft>();
  const draft = (name: string, schema?: string): Draft => {
    const found = known?.table(name, schema);
    const place = found?.schema ?? (base === 'loose' ? home : (schema ?? home));
    const key = `${naming.table(place)}\0${naming.table(name)}`;
    const table = drafts.get(key) ?? {
      ...(found ?? { schema: place, name, kind: 'table', keys: [], triggers: false }),
      columns: [...(found?.columns ?? [])],
    };
    drafts.set(key, table);
    return table;
  };
  const has = (table: Draft, name: string) =>
    table.columns.some((column) => naming.column(column.name) === naming.column(name));
  const add = (table: Draft, name: string | undefined): void => {
    if (name !== undefined && !has(table, name)) table.columns.push(plainColumn(name));
  };
  const tableOf = ({ table, schema }: ColumnSpec) => (table === undefined ? [] : [draft(table, schema)]);

  for (const table of known?.tables ?? []) draft(table.name, table.schema);
  const policies = registries.flatMap((registry) => registry.policies);
  for (const spec of policies.flatMap(specsOf)) for (const table of tableOf(spec)) add(table, spec.column);
  if (policies.some(isUniversal)) draft(ANY_TABLE);
  for (const policy of policies) {
    const excepted = policy.except.filter(({ column }) => column === undefined).flatMap(tableOf);
    const own = isUniversal(policy)
      ? [...drafts.values()].filter((each) => !excepted.includes(each))
      : policy.trigger.columns.flatMap(tableOf);
    for (const { table, column } of specsOf(policy)) {
      // A bare name may be a column of any of the policy's tables.
      if (table !== undefined || column === undefined || (known && own.some((each) => has(each, column)))) continue;
      for (const each of own) add(each, column);
    }
  }
  for (const table of drafts.values()) add(table, ANY_COLUMN);
  const searchPath = known?.searchPath.length ? known.searchPath : [home];
  return new (base === 'loose' ? SchemalessCatalog : Catalog)(
    groupIntoSchemas([...drafts.values()], naming),
    searchPath,
    naming,
  );
}

/** The tables, in lower case and without schema, whose names or columns the policies spell in several ways. */
export function ambiguousTables(literal: Catalog): Set<string> {
  const ambiguous = literal.tables.filter(
    (table) =>
      new Set(table.columns.map((column) => lower(column.name))).size < table.columns.length ||
      literal.tables.some(
        (other) =>
          other !== table &&
          lower(other.name) === lower(table.name) &&
          (other.schema === '' || table.schema === '' || lower(other.schema) === lower(table.schema)),
      ),
  );
  return new Set(ambiguous.map((table) => lower(table.name)));
}

export function ambiguityNote(tables: ReadonlySet<string>): string[] {
  if (tables.size === 0) return [];
  return [
    `The policies spell names in ${[...tables].join(', ')} in several ways, and only a database can tell whether they mean the same.`,
  ];
}

export function isUniversal({ trigger }: Policy): boolean {
  return trigger.columns.some((spec) => spec.table === undefined);
}

function specsOf({ trigger, masks = [], needs, except, otherwise = [], defaults }: Policy): ColumnSpec[] {
  const own = trigger.kind === 'aggregate' ? trigger.by : trigger.kind === 'together' ? (trigger.table ?? []) : [];
  const valued = [...otherwise, ...defaults].flatMap(({ column }) => column ?? []);
  return [trigger.columns, own, masks, needs, except, valued].flat();
}

function plainColumn(name: string): Column {
  return {
    name,
    type: 'other',
    typeName: '',
    nullable: true,
    hidden: false,
    computed: false,
    autoIncrement: false,
    defaulted: false,
  };
}
