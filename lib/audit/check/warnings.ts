import type { Column, Table } from '../../catalog/table';
import { groupBy, unique } from '../../common/collections';
import type { Problem } from '../../common/errors';
import { didYouMean } from '../../common/suggest';
import { type BoundPolicy, type BoundRegistry, names } from '../../policy/bind';
import { grants, type Registry } from '../../policy/policy';
import { ACTIONS, restrictionsOf } from '../access/access';
import { apisOn, waysTo } from '../access/matrix';
import { columnsToProbe } from '../access/probes';
import { ANY_COLUMN, ANY_TABLE, isUniversal } from '../access/sketch';
import type { LogRecord } from '../log/record';

export interface Warning extends Problem {
  readonly kind:
    | 'uncovered'
    | 'idle-post'
    | 'idle-references'
    | 'lifted'
    | 'filterable'
    | 'everything'
    | 'collation'
    | 'aggregate-replaces'
    | 'aggregate-by-key'
    | 'impossible-api'
    | 'quoted-attribute'
    | 'text-match'
    | 'joined-names'
    | 'open-view'
    | 'open-inheritance'
    | 'open-generated'
    | 'open-mask'
    | 'masked-need'
    | 'boundary-check'
    | 'cascade'
    | 'crossing-key'
    | 'unindexed'
    | 'unmatched-policy'
    | 'unmatched-api';
}

export const KNEX_TABLES = /^knex_migrations(_lock)?$/;

/** What is valid, and deserves a second look. */
export function warningsOf(registry: Registry, bound: BoundRegistry): Warning[] {
  const broad = registry.policies.flatMap((policy): Warning[] => {
    const everything = '"*" reaches every table, those added later too.';
    const filterable = 'With "filterable", a statement can work out a masked value by filtering or sorting on it.';
    return [
      // For what only narrows, that is the point.
      ...(isUniversal(policy) && grants(policy)
        ? [{ kind: 'everything' as const, ...policy.problem('fields', everything) }]
        : []),
      ...(policy.filterable ? [{ kind: 'filterable' as const, ...policy.problem('filterable', filterable) }] : []),
    ];
  });
  return [
    ...broad,
    ...bound.policies.flatMap((each) => idlePost(bound, each)),
    ...bound.catalog.tables.flatMap((table) => [...lifted(bound, table), ...uncovered(bound, table, registry.file)]),
  ];
}

function isCovered(bound: BoundRegistry, table: Table, column: Column, apis: readonly (string | null)[]): boolean {
  return apis.some((api) => {
    const { alone, others } = waysTo(bound, 'read', api, table, column);
    return [alone, ...others].some(({ access }) => access.covered);
  });
}

function uncovered(bound: BoundRegistry, table: Table, file: string): Warning[] {
  if (KNEX_TABLES.test(table.name) || table.name === ANY_TABLE) return [];
  const apis = apisOn(bound, table, 'read');
  // Whether a table has any other column is not known without a database.
  const columns = columnsToProbe([bound], table).filter((column) => column.name !== ANY_COLUMN);
  const bare = columns.filter((column) => !isCovered(bound, table, column, apis));
  if (bare.length === 0) return [];
  const label = bound.catalog.label(table);
  const what =
    bare.length === table.columns.filter((column) => !column.hidden).length
      ? `any column of ${label}`
      : bare.map((column) => `${label}.${column.name}`).join(', ');
  return [
    { kind: 'uncovered', file, message: `No policy covers reading ${what}. A statement that does gets no rows.` },
  ];
}

function idlePost(bound: BoundRegistry, post: BoundPolicy): Warning[] {
  const { policy } = post;
  if (policy.phase !== 'post') return [];
  return post.tables.flatMap((table) => {
    const named = columnsToProbe([bound], table).filter((column) => names(post, { table, column }));
    const outright = named.filter((column) => post.fields.some((field) => field.column === column));
    const reaches = policy.apis?.map((api) => [api]) ?? [apisOn(bound, table, 'read')];
    return reaches.flatMap((apis): Warning[] => {
      const bare = named.filter((column) => !isCovered(bound, table, column, apis));
      const idle = bare.length === named.length ? bare : bare.filter((column) => outright.includes(column));
      if (idle.length === 0) return [];
      const what = `${describeColumns(bound, table, idle)}${policy.apis ? ` under ${apis.join()}` : ''}`;
      const message = `No pre policy covers ${what}, so no row gets as far as this post policy.`;
      return [{ kind: 'idle-post', ...policy.problem('phase', message) }];
    });
  });
}

function lifted(bound: BoundRegistry, table: Table): Warning[] {
  const liftings = ACTIONS.flatMap((action) =>
    apisOn(bound, table, action).flatMap((api) =>
      columnsToProbe([bound], table).flatMap((column) => {
        const { alone, others } = waysTo(bound, action, api, table, column);
        return [alone, ...others]
          .flatMap(({ access }) => access.setAside)
          .flatMap(({ why, by, bound: { policy } }) =>
            why === 'overridden' && by && restrictionsOf(policy, action).length > 0
              ? [{ by: by.policy, lifts: `"${policy.name}"`, column }]
              : [],
          );
      }),
    ),
  );
  return [...groupBy(liftings, (each) => each.by)].map(([policy, group]) => {
    const columns = describeColumns(bound, table, unique(group.map((each) => each.column)));
    const message = `Under ${policy.apis?.join(', ') ?? ''} it lifts ${unique(group.map((each) => each.lifts)).join(', ')} from ${columns}.`;
    return { kind: 'lifted', ...policy.problem('apis', message) };
  });
}

function describeColumns(bound: BoundRegistry, table: Table, columns: readonly Column[]): string {
  const label = bound.catalog.label(table);
  const all = columns.length === columnsToProbe([bound], table).length;
  return all ? `${label}.*` : columns.map((column) => `${label}.${column.name}`).join(', ');
}

/** The policies and `apis` entries that no logged statement met. A misspelt API leaves its policy idle in silence. */
export async function unmatched({ policies }: Registry, records: AsyncIterable<LogRecord>): Promise<Warning[]> {
  const [applied, setAside, apis] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for await (const record of records) {
    for (const { policy } of record.applied) applied.add(policy);
    for (const { policy } of record.setAside) setAside.add(policy);
    for (const api of record.apis) apis.add(api);
  }
  return policies.flatMap((policy) => {
    const warnings = (policy.apis ?? [])
      .filter((api) => !apis.has(api))
      .map((api): Warning => {
        const message = `No logged statement came through "${api}".${didYouMean(api, apis)}`;
        return { kind: 'unmatched-api', ...policy.problem('apis', message) };
      });
    const message = `It applied to no logged statement.${setAside.has(policy.name) ? ' It was only ever set aside.' : ''}`;
    if (!applied.has(policy.name)) warnings.unshift({ kind: 'unmatched-policy', ...policy.problem('name', message) });
    return warnings;
  });
}
