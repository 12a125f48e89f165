import { type Catalog, type Column, type Table, visibleColumns } from '../catalog/catalog';
import type { Problem } from '../common/errors';
import { didYouMean } from '../common/suggest';
import type { ColumnSpec, Policy, Registry } from './policy';

/** A column of a table; without `column`, all of them. */
export interface Field {
  readonly table: Table;
  readonly column?: Column;
}

/** A policy whose names have been found in the catalog. */
export interface BoundPolicy {
  readonly policy: Policy;
  /** It has `fields: ["*"]`. */
  readonly everything: boolean;
  /** What it names. For an aggregate policy these are in the order of its aggregates. */
  readonly fields: readonly Field[];
  /** The tables whose rows it filters, beside those of `everything`. */
  readonly tables: readonly Table[];
  readonly by: (table: Table) => readonly Column[];
  readonly masks: (table: Table) => readonly Column[];
  readonly needs: (table: Table) => readonly Column[];
}

export interface BoundRegistry {
  readonly catalog: Catalog;
  readonly policies: readonly BoundPolicy[];
  /** The policies that name a table, in file order. */
  readonly naming: (table: Table) => readonly BoundPolicy[];
}

/** The schemas that a registry names outright. */
export function schemasOf({ policies }: Registry): string[] {
  return [...new Set(policies.flatMap(({ trigger }) => trigger.columns.flatMap((spec) => spec.schema ?? [])))];
}

/** Resolves a registry against a catalog, adding to `problems` each name that the database lacks. */
export function bindRegistry(registry: Registry, catalog: Catalog, problems: Problem[]): BoundRegistry {
  const policies = registry.policies.flatMap((policy) => {
    const before = problems.length;
    const bound = bindPolicy(policy, catalog, problems);
    return problems.length === before ? [bound] : [];
  });
  const universal = policies.filter((bound) => bound.everything);
  const byTable = new Map<Table, BoundPolicy[]>();
  for (const bound of policies) {
    for (const table of new Set(bound.everything ? [] : bound.fields.map((field) => field.table))) {
      const named = byTable.get(table) ?? [...universal];
      byTable.set(table, named);
      named.push(bound);
    }
  }
  for (const named of byTable.values()) named.sort((a, b) => a.policy.index - b.policy.index);
  return { catalog, policies, naming: (table) => byTable.get(table) ?? universal };
}

function bindPolicy(policy: Policy, catalog: Catalog, problems: Problem[]): BoundPolicy {
  const { trigger } = policy;
  const before = problems.length;
  const report = (key: string, message: string, line?: number) =>
    void problems.push(policy.problem(key, message, line));

  const findField = (key: string, spec: ColumnSpec): Field[] => {
    if (spec.table === undefined) return [];
    const table = catalog.table(spec.table, spec.schema);
    const column = table && spec.column !== undefined ? catalog.column(table, spec.column) : undefined;
    if (table && (column || spec.column === undefined)) return [{ table, column }];
    const name = [spec.schema ?? [], spec.table].flat().join('.');
    const message = table
      ? `The table "${name}" has no column "${spec.column ?? ''}".${didYouMean(
          spec.column ?? '',
          visibleColumns(table).map((each) => each.name),
        )}`
      : `The database has no table "${name}".${didYouMean(
          name,
          catalog.tables.map((each) => catalog.label(each)),
        )}`;
    report(key, message, spec.line);
    return [];
  };
  const everything = trigger.columns.some((spec) => spec.table === undefined);
  const fields = trigger.columns.flatMap((spec) => findField(trigger.kind, spec));
  const named = [...new Set(fields.map((field) => field.table))];
  const tables =
    trigger.kind === 'together' && trigger.table
      ? findField('table', trigger.table).map((field) => field.table)
      : named;
  if (problems.length === before) {
    if (trigger.kind === 'together' && tables.length > 1)
      report('together', 'These columns are in several tables. Say with "table:" whose rows are filtered.');
    if (trigger.kind === 'aggregate' && tables.length > 1)
      report('aggregate', 'These aggregates are over several tables. Write one policy for each.');
    if (tables.some((table) => !named.includes(table)))
      report('table', '"table" must be the table of one of the columns in "together".');
  }
  const sound = problems.length === before;

  const columnsOf = (key: string, specs: readonly ColumnSpec[]): ((table: Table) => Column[]) => {
    const within = (table: Table, spec: ColumnSpec): Column[] => {
      const column =
        spec.table === undefined || catalog.table(spec.table, spec.schema) === table
          ? catalog.column(table, spec.column ?? '')
          : undefined;
      return column ? [column] : [];
    };
    const own = everything ? catalog.tables : tables;
    for (const spec of sound ? specs : []) {
      if (own.some((table) => within(table, spec).length > 0)) continue;
      const suggestion = didYouMean(
        spec.column ?? '',
        own.flatMap((table) => visibleColumns(table).map((column) => column.name)),
      );
      report(
        key,
        `"${spec.text}" in "${key}" is no column of ${everything ? 'any table' : own.map((table) => catalog.label(table)).join(' or ')}.${suggestion}`,
        spec.line,
      );
    }
    return (table) => [...new Set(specs.flatMap((spec) => within(table, spec)))];
  };
  const listed = (table: Table) =>
    fields.flatMap((field) => (field.table === table && field.column ? [field.column] : []));
  const masks = policy.masks ? columnsOf('masks', policy.masks) : listed;
  const masking = policy.phase === 'post' && policy.body.kind === 'handler';
  // A masked column always triggers its policy: it must not come out plain for being selected alone.
  const maskedFields =
    trigger.kind === 'fields' && policy.masks
      ? tables.flatMap((table) => masks(table).map((column) => ({ table, column })))
      : [];
  return {
    policy,
    everything,
    fields: [...fields, ...maskedFields],
    tables,
    by: columnsOf('by', trigger.kind === 'aggregate' ? trigger.by : []),
    masks: masking ? masks : () => [],
    needs: columnsOf('needs', policy.needs),
  };
}

/** Whether a policy names a field, outright or by wildcard. Only a wildcard names a whole table. */
export function names(bound: BoundPolicy, { table, column }: Field): boolean {
  return (
    bound.everything ||
    bound.fields.some((field) => field.table === table && (!field.column || field.column === column))
  );
}
