import type { Catalog } from '../catalog/catalog';
import { type Column, type Table, visibleColumns } from '../catalog/table';
import { unique } from '../common/collections';
import type { Problem } from '../common/errors';
import { didYouMean } from '../common/suggest';
import { isDeclared } from './declared-schemas';
import type { Report } from './entry';
import type { ColumnSpec, ColumnValue, Policy, Registry, Snippet } from './policy';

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
  /** What its wildcards leave out. */
  readonly excepted: readonly Field[];
  readonly by: (table: Table) => readonly Column[];
  readonly masks: (table: Table) => readonly Column[];
  readonly needs: (table: Table) => readonly Column[];
  /** What a mask shows in a column's place. Undefined for NULL. */
  readonly otherwise: (table: Table, column: Column) => Snippet | undefined;
  readonly defaults: (table: Table) => readonly (readonly [Column, Snippet])[];
}

export interface BoundRegistry {
  readonly registry: Registry;
  readonly catalog: Catalog;
  /** A policy that names tables of the declared schemas is here once for each such schema. */
  readonly policies: readonly BoundPolicy[];
  /** The policies that name a table, in file order. */
  readonly naming: (table: Table) => readonly BoundPolicy[];
}

/** The schemas that a registry names outright. */
export function schemasOf({ policies }: Registry): string[] {
  return unique(
    policies.flatMap(({ trigger, except }) => [...trigger.columns, ...except].flatMap((spec) => spec.schema ?? [])),
  );
}

/**
 * Resolves a registry against a catalog, adding to `problems` each name that the database lacks. Its bare names are
 * resolved once on the search path, and once more for each declared schema, starting there.
 */
export function bindRegistry(registry: Registry, catalog: Catalog, problems: Problem[]): BoundRegistry {
  const declared = catalog.schemas.filter(
    ({ name, tables }) => tables.length > 0 && isDeclared(registry, catalog, name),
  );
  const bindAll = (within: Catalog, partly: boolean) =>
    registry.policies.flatMap((policy) => bindPolicy(policy, within, problems, partly) ?? []);
  const onPath = bindAll(catalog, declared.length > 0);
  const inSchemas = new Map(
    declared.map((schema) => [schema, bindAll(catalog.withPath([schema.name, ...catalog.searchPath]), false)]),
  );
  const local = [...inSchemas].flatMap(([schema, policies]) =>
    policies.filter(({ fields }) => fields.some(({ table }) => catalog.schema(table.schema) === schema)),
  );
  // A `together` can join a table of a declared schema with a shared one, whose rows it filters.
  const shared = indexByTable([...onPath, ...local.filter(({ policy }) => policy.trigger.kind === 'together')]);
  const indexes = new Map([...inSchemas].map(([schema, policies]) => [schema, indexByTable(policies)]));
  const isRepeated = (bound: BoundPolicy) =>
    !bound.everything &&
    bound.fields.every(({ table }) =>
      local.some((each) => each.policy === bound.policy && each.fields.some((field) => field.table === table)),
    );
  return {
    registry,
    catalog,
    policies: [...onPath.filter((bound) => !isRepeated(bound)), ...local].sort(inFileOrder),
    naming: (table) => {
      const schema = indexes.size > 0 ? catalog.schema(table.schema) : undefined;
      return ((schema && indexes.get(schema)) ?? shared)(table);
    },
  };
}

function inFileOrder(a: BoundPolicy, b: BoundPolicy): number {
  return a.policy.index - b.policy.index;
}

function indexByTable(policies: readonly BoundPolicy[]): BoundRegistry['naming'] {
  const universal = policies.filter((bound) => bound.everything);
  const byTable = new Map<Table, BoundPolicy[]>();
  for (const bound of policies) {
    for (const table of new Set(bound.everything ? [] : bound.fields.map((field) => field.table))) {
      const named = byTable.get(table) ?? [...universal];
      byTable.set(table, named);
      named.push(bound);
    }
  }
  for (const named of byTable.values()) named.sort(inFileOrder);
  for (const bound of policies)
    for (const { table } of bound.excepted.filter((field) => !field.column))
      if (!bound.fields.some((field) => field.table === table && field.column))
        byTable.set(
          table,
          (byTable.get(table) ?? universal).filter((each) => each !== bound),
        );
  return (table) => byTable.get(table) ?? universal;
}

/** Undefined if it has a fault. With `partly`, tables that are missing are left out, as a declared schema has them. */
function bindPolicy(policy: Policy, catalog: Catalog, problems: Problem[], partly: boolean): BoundPolicy | undefined {
  const { trigger } = policy;
  const faults: Problem[] = [];
  const report: Report = (key, message, line) => void faults.push(policy.problem(key, message, line));
  const specs: readonly ColumnSpec[] = trigger.columns;
  const present = specs.filter(({ table, schema }) => !partly || table === undefined || catalog.table(table, schema));
  const whole = present.length === specs.length;
  if (!whole && (trigger.kind !== 'fields' || present.length === 0)) return undefined;

  const everything = present.some((spec) => spec.table === undefined);
  const fields = present.flatMap((spec) => findField(catalog, trigger.kind, spec, report));
  const tables = filteredTables(policy, catalog, fields, faults.length === 0 ? report : () => undefined);
  const checks = faults.length === 0 && whole;
  const columnsOf = (key: string, listed: readonly ColumnSpec[]) => {
    // Under `"*"` the column may be one that only the declared schemas have.
    if (checks && !(partly && everything))
      for (const spec of listed) requireColumn(catalog, everything ? undefined : tables, key, spec, report);
    return (table: Table) => unique(listed.flatMap((spec) => columnIn(catalog, table, spec) ?? []));
  };
  const named = (table: Table) =>
    fields.flatMap((field) => (field.table === table && field.column ? [field.column] : []));
  const masks = policy.masks ? columnsOf('masks', policy.masks) : named;
  // A masked column always triggers its policy: it must not come out plain for being selected alone.
  const maskedFields =
    trigger.kind === 'fields' && policy.masks
      ? tables.flatMap((table) => masks(table).map((column) => ({ table, column })))
      : [];
  const valuesOf = (key: string, listed: readonly ColumnValue[]) => {
    columnsOf(
      key,
      listed.flatMap(({ column }) => column ?? []),
    );
    return (table: Table) =>
      listed.flatMap(({ column: spec, value }) => {
        const column = spec && columnIn(catalog, table, spec);
        return column && value ? [[column, value] as const] : [];
      });
  };
  const { otherwise = [] } = policy;
  const shown = valuesOf('otherwise', otherwise);
  const bound: BoundPolicy = {
    policy,
    everything,
    excepted: exceptedFields(
      policy,
      catalog,
      everything ? undefined : fields,
      checks && !partly ? report : () => undefined,
    ),
    fields: [...fields, ...maskedFields],
    tables,
    by: columnsOf('by', trigger.kind === 'aggregate' ? trigger.by : []),
    masks: policy.phase === 'post' && policy.body.kind === 'handler' ? masks : () => [],
    needs: columnsOf('needs', policy.needs),
    otherwise: (table, column) =>
      otherwise.find((each) => !each.column)?.value ?? shown(table).find(([each]) => each === column)?.[1],
    defaults: valuesOf('defaults', policy.defaults),
  };
  for (const { column: spec } of faults.length === 0 && checks && !everything ? otherwise : []) {
    const isMasked = (table: Table) => {
      const column = spec && columnIn(catalog, table, spec);
      return column !== undefined && names(bound, { table, column });
    };
    if (spec && !tables.some(isMasked))
      report('otherwise', `"${spec.text}" in "otherwise" is not among the "fields".`, spec.line);
  }
  const isNew = (fault: Problem) =>
    !problems.some(
      (each) => each.policy === fault.policy && each.line === fault.line && each.message === fault.message,
    );
  problems.push(...faults.filter(isNew));
  return faults.length === 0 ? bound : undefined;
}

function findField(catalog: Catalog, key: string, spec: ColumnSpec, report: Report): Field[] {
  if (spec.table === undefined) return [];
  const table = catalog.table(spec.table, spec.schema);
  const column = table && spec.column !== undefined ? catalog.column(table, spec.column) : undefined;
  if (table && (column || spec.column === undefined)) return [{ table, column }];
  const name = [spec.schema ?? [], spec.table].flat().join('.');
  const message = table
    ? `The table "${name}" has no column "${spec.column ?? ''}".${suggestColumn(spec, [table])}`
    : `The database has no table "${name}".${didYouMean(
        name,
        catalog.tables.map((each) => catalog.label(each)),
      )}`;
  report(key, spec.text.includes(',') ? `${message} For several, write a list: [${spec.text}].` : message, spec.line);
  return [];
}

/** `fields` is missing under `"*"`. */
function exceptedFields(
  { except }: Policy,
  catalog: Catalog,
  fields: readonly Field[] | undefined,
  report: Report,
): Field[] {
  const wild = fields?.flatMap(({ table, column }) => (column ? [] : [table]));
  return except.flatMap((spec) => {
    if (spec.table === undefined) requireColumn(catalog, wild, 'except', spec, report);
    const found =
      spec.table === undefined
        ? (wild ?? []).flatMap((table) =>
            [columnIn(catalog, table, spec) ?? []].flat().map((column) => ({ table, column })),
          )
        : findField(catalog, 'except', spec, report);
    if (found.some(({ table }) => wild?.includes(table) === false))
      report('except', `No wildcard in "fields" reaches "${spec.text}".`, spec.line);
    return found;
  });
}

/** The tables whose rows a policy filters. */
function filteredTables({ trigger }: Policy, catalog: Catalog, fields: readonly Field[], report: Report): Table[] {
  const named = unique(fields.map((field) => field.table));
  const tables =
    trigger.kind === 'together' && trigger.table
      ? findField(catalog, 'table', trigger.table, report).map((field) => field.table)
      : named;
  if (trigger.kind === 'together' && tables.length > 1)
    report('together', 'These columns are in several tables. Say with "table:" whose rows are filtered.');
  if (trigger.kind === 'aggregate' && tables.length > 1)
    report('aggregate', 'These aggregates are over several tables. Write one policy for each.');
  if (tables.some((table) => !named.includes(table)))
    report('table', '"table" must be the table of one of the columns in "together".');
  return tables;
}

function columnIn(catalog: Catalog, table: Table, spec: ColumnSpec): Column | undefined {
  const meant = spec.table === undefined || catalog.table(spec.table, spec.schema) === table;
  return meant ? catalog.column(table, spec.column ?? '') : undefined;
}

/** Without `tables`, the column may be in any. */
function requireColumn(
  catalog: Catalog,
  tables: readonly Table[] | undefined,
  key: string,
  spec: ColumnSpec,
  report: Report,
): void {
  const candidates = tables ?? catalog.tables;
  if (candidates.some((table) => columnIn(catalog, table, spec))) return;
  const where = tables?.map((table) => catalog.label(table)).join(' or ') ?? 'any table';
  report(key, `"${spec.text}" in "${key}" is no column of ${where}.${suggestColumn(spec, candidates)}`, spec.line);
}

function suggestColumn({ column = '' }: ColumnSpec, tables: readonly Table[]): string {
  return didYouMean(
    column,
    tables.flatMap((table) => visibleColumns(table).map(({ name }) => name)),
  );
}

/** Whether a policy names a field, outright or by wildcard. Only a wildcard names a whole table. */
export function names(bound: BoundPolicy, field: Field): boolean {
  const holds = ({ table, column }: Field) => table === field.table && (!column || column === field.column);
  return ((bound.everything || bound.fields.some(holds)) && !bound.excepted.some(holds)) || namesOutright(bound, field);
}

export function namesOutright({ fields }: BoundPolicy, { column }: Field): boolean {
  return column !== undefined && fields.some((field) => field.column === column);
}
