import { type Column, type Table, visibleColumns } from '../../catalog/table';
import type { BoundPolicy, BoundRegistry } from '../../policy/bind';
import { isBoundary } from '../../policy/policy';
import { type Access, accessOf, isDenied, restrictionsOf } from '../access/access';
import { aggregatesOf } from '../access/probes';
import { accessTo, attributesOf, quoted, unheld } from './openness';
import type { Warning } from './warnings';

interface Use {
  readonly api: string | null;
  readonly column?: Column;
  readonly access: Access;
}

/** Aggregate policies that reach further than the rows a user has, or that give single rows away. */
export function openAggregates(bound: BoundRegistry, hasDatabase: boolean): Warning[] {
  return bound.policies
    .filter(({ policy }) => policy.trigger.kind === 'aggregate')
    .flatMap((each) =>
      each.tables.flatMap((table) => {
        const uses = usesOf(bound, each, table);
        return [...replaced(bound, each, table, uses), ...singledOut(bound, each, table, uses, hasDatabase)];
      }),
    );
}

function usesOf(bound: BoundRegistry, aggregate: BoundPolicy, table: Table): Use[] {
  const groupings = [[], aggregate.by(table).map((column) => ({ table, column }))];
  return (aggregate.policy.apis ?? [null])
    .flatMap((api) =>
      aggregatesOf(aggregate, visibleColumns(table)).flatMap((each) =>
        groupings.map((beside) => ({
          api,
          column: each.column,
          access: accessOf(bound, 'read', api === null ? [] : [api], { table, beside, aggregates: [each] }),
        })),
      ),
    )
    .filter(({ access }) => !isDenied(access));
}

function replaced({ registry, catalog }: BoundRegistry, aggregate: BoundPolicy, table: Table, uses: Use[]): Warning[] {
  const lost = uses.flatMap(({ access: { setAside, restrictions } }) => {
    // Within a boundary between users, going past the other filters is what an aggregate policy is for.
    if (restrictions.some(({ policy }) => isBoundary(policy) && attributesOf(registry, policy).length > 0)) return [];
    const filters = setAside
      .filter(({ why, by }) => why === 'replaced' && by === aggregate)
      .flatMap(({ bound }) => restrictionsOf(bound.policy, 'read'))
      .filter(({ kind }) => kind === 'filter');
    return unheld(registry, filters, restrictions);
  });
  if (lost.length === 0) return [];
  const message = `It replaces ${quoted(lost)} on ${catalog.label(table)}, so its aggregates take in rows that the user cannot read. Put what must hold for aggregates too in a policy with "always: true", or in this one's "where".`;
  return [{ kind: 'aggregate-replaces', ...aggregate.policy.problem('aggregate', message) }];
}

function singledOut(
  bound: BoundRegistry,
  aggregate: BoundPolicy,
  table: Table,
  uses: Use[],
  hasDatabase: boolean,
): Warning[] {
  const by = aggregate.by(table).map(({ name }) => name);
  const keys = hasDatabase ? table.keys.filter((key) => !key.computed).map(({ columns }) => columns) : [['id']];
  const key = keys.find((columns) => columns.length > 0 && columns.every((name) => by.includes(name)));
  const opens = ({ api, column, access }: Use) => {
    const plain = accessTo(bound, 'read', api, { table, column });
    return !plain.covered || unheld(bound.registry, plain.restrictions, access.restrictions).length > 0;
  };
  if (!key || !uses.some(opens)) return [];
  const { trigger } = aggregate.policy;
  const sized = trigger.kind === 'aggregate' && (trigger.minGroupSize ?? 1) > 1;
  const how = sized ? 'the difference between two aggregates' : 'an aggregate over one row';
  const message = `"by" has a key of ${bound.catalog.label(table)} (${key.join(', ')}), so ${how} gives that row's value, to users who cannot read it. Group by something coarser, set "minGroupSize", and keep tenants apart with "always: true".`;
  return [{ kind: 'aggregate-by-key', ...aggregate.policy.problem('by', message) }];
}
