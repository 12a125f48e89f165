import type { Column, Table } from '../../catalog/table';
import { groupBy, unique } from '../../common/collections';
import type { BoundPolicy, BoundRegistry, Field } from '../../policy/bind';
import type { TableUse } from '../../policy/get-policy';

export interface Aggregated {
  readonly function: string;
  /** Missing for `count(*)`. */
  readonly column?: Column;
}

/** A kind of statement to ask GetPolicy about. */
export interface Probe {
  readonly table: Table;
  /** The column in question. Missing for the table as a whole, and for aggregates, which are judged as one. */
  readonly column?: Column;
  /** What else the statement uses, in any table. Under aggregates, the table's own columns group or filter. */
  readonly beside: readonly Field[];
  readonly aggregates?: readonly Aggregated[];
}

/** The table's own use first, then those of other tables. */
export function usesOf({ table, column, beside, aggregates }: Probe): [TableUse, ...TableUse[]] {
  const columnsOf = (fields: readonly { column?: Column }[]) => new Set(fields.flatMap((each) => each.column ?? []));
  const tables = groupBy(beside, (field) => field.table);
  const own = tables.get(table) ?? [];
  tables.delete(table);
  return [
    {
      table,
      columns: columnsOf([{ column }, ...own, ...(aggregates ?? [])]),
      aggregation: aggregates && { aggregates, others: columnsOf(own) },
    },
    ...[...tables].map(([other, fields]) => ({ table: other, columns: columnsOf(fields) })),
  ];
}

/** Hidden columns, such as PostgreSQL's `ctid`, count only where a policy names them. */
export function columnsToProbe(registries: readonly BoundRegistry[], table: Table): Column[] {
  const named = new Set(
    policiesOn(registries, table).flatMap((bound) => [...bound.fields, ...bound.excepted].map((field) => field.column)),
  );
  return table.columns.filter((column) => !column.hidden || named.has(column));
}

export function policiesOn(registries: readonly BoundRegistry[], table: Table): BoundPolicy[] {
  return registries.flatMap((registry) => registry.naming(table));
}

/** For each distinct `together` that has this column, its other columns. */
export function companions(policies: readonly BoundPolicy[], column: Column): Field[][] {
  const sets: Field[][] = [];
  for (const { policy, fields } of policies) {
    if (policy.trigger.kind !== 'together' || !fields.some((field) => field.column === column)) continue;
    const others = distinctFields(fields).filter((field) => field.column !== column);
    const isSame = (set: Field[]) =>
      set.length === others.length && distinctFields([...set, ...others]).length === set.length;
    if (others.length > 0 && !sets.some(isSame)) sets.push(others);
  }
  return sets;
}

export function distinctFields(fields: readonly Field[]): Field[] {
  return [...new Map(fields.map((field) => [field.column, field])).values()];
}

/** The aggregates that a policy admits. A wildcard admits each of `columns`, and `count(*)`. */
export function aggregatesOf({ policy: { trigger }, fields }: BoundPolicy, columns: readonly Column[]): Aggregated[] {
  if (trigger.kind !== 'aggregate') return [];
  return trigger.columns.flatMap(({ function: name }, index) => {
    const column = fields[index]?.column;
    const subjects = column ? [column] : [...(name === 'count' ? [undefined] : []), ...columns];
    return subjects.map((subject) => ({ function: name, column: subject }));
  });
}

/** The statement in a few words: `with users.age`, `as avg(salary) by team`. Empty for a column alone. */
export function describeProbe({ table, beside, aggregates }: Probe, label: (table: Table) => string): string {
  const grouping = beside.filter((field) => aggregates && field.table === table);
  const others = beside.filter((field) => !grouping.includes(field));
  const clauses = {
    as: unique((aggregates ?? []).map((each) => `${each.function}(${each.column?.name ?? '*'})`)),
    by: grouping.map((field) => field.column?.name),
    with: others.map((field) => `${label(field.table)}.${field.column?.name ?? '*'}`),
  };
  return Object.entries(clauses)
    .flatMap(([word, names]) => (names.length > 0 ? [`${word} ${names.join(', ')}`] : []))
    .join(' ');
}
