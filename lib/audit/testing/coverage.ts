import { groupBy, unique } from '../../common/collections';
import type { AppliedPolicy } from '../../common/decision';
import type { BoundPolicy, BoundRegistry } from '../../policy/bind';
import { alternativesOf } from '../../policy/policy';

/** What no case has tried of a policy that some case has. */
export interface Gap {
  readonly policy: string;
  /** Such as `update notes` and `alternative 2`. */
  readonly missing: readonly string[];
}

export function findGaps(registry: BoundRegistry, applied: readonly AppliedPolicy[]): Gap[] {
  const byPolicy = groupBy(
    applied.filter(({ exempt }) => !exempt),
    ({ policy }) => policy,
  );
  // Of the copies for declared schemas, the first stands for all.
  const firsts = registry.policies.filter(
    (bound, index, all) => all.findIndex(({ policy }) => policy === bound.policy) === index,
  );
  return firsts.flatMap((bound) => {
    const own = byPolicy.get(bound.policy.name);
    const tried = new Set(
      own?.flatMap(({ action, table, alternatives = [] }) => [
        `${action} ${table}`,
        `${action} on any table`,
        `any action on ${table}`,
        ...alternatives.map((number) => `alternative ${number}`),
      ]),
    );
    const missing = partsOf(bound, registry).filter((part) => !tried.has(part));
    return own && missing.length > 0 ? [{ policy: bound.policy.name, missing }] : [];
  });
}

/** Each action on each table. Under `"*"` that would be too many, so each action and each table count once. */
function partsOf({ policy, everything, tables, fields, excepted }: BoundPolicy, { catalog }: BoundRegistry): string[] {
  const reached = everything
    ? catalog.tables.filter((table) => !excepted.some((field) => field.table === table && !field.column))
    : tables.length > 0
      ? tables
      : fields.map(({ table }) => table);
  const names = unique(reached.map((table) => catalog.label(table)));
  return [
    ...(everything
      ? [...policy.actions.map((action) => `${action} on any table`), ...names.map((name) => `any action on ${name}`)]
      : names.flatMap((name) => policy.actions.map((action) => `${action} ${name}`))),
    ...alternativesOf(policy).map((_, index) => `alternative ${index + 1}`),
  ];
}
