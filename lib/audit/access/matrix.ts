import type { Column, Table } from '../../catalog/table';
import { unique } from '../../common/collections';
import type { Action } from '../../common/decision';
import type { BoundRegistry } from '../../policy/bind';
import { type Access, accessOf, isDenied, type Level, levelOf } from './access';
import { aggregatesOf, companions, type Probe } from './probes';

export interface Way {
  readonly probe: Probe;
  readonly access: Access;
}

/** All the ways to one column under one API. */
export interface Ways {
  readonly level: Level;
  readonly alone: Way;
  /** Beside other columns, or aggregated, where that brings other policies into play. */
  readonly others: readonly Way[];
}

/** No API first, then those that have a policy on the table. Every other API fares as the first does. */
export function apisOn(registry: BoundRegistry, table: Table, action: Action): (string | null)[] {
  const policies = registry.naming(table).filter(({ policy }) => policy.actions.includes(action));
  return [null, ...unique(policies.flatMap(({ policy }) => policy.apis ?? []))];
}

export function waysTo(
  registry: BoundRegistry,
  action: Action,
  api: string | null,
  table: Table,
  column: Column | undefined,
): Ways {
  const policies = registry.naming(table);
  const way = (probe: Probe): Way => ({ probe, access: accessOf(registry, action, api === null ? [] : [api], probe) });
  const alone = way({ table, column, beside: [] });
  const isOf = (kind: string) => (entry: Pick<Access['applied'][number], 'bound'>) =>
    entry.bound.policy.trigger.kind === kind;
  const joint = (column ? companions(policies, column) : [])
    .map((beside) => way({ table, column, beside }))
    .filter(({ access }) => [...access.applied, ...access.setAside].some(isOf('together')));
  const aggregated = (action === 'read' ? policies : [])
    .flatMap((bound): Probe[] => {
      const admitted = aggregatesOf(bound, column ? [column] : []);
      if (column && bound.by(table).includes(column))
        return [{ table, aggregates: admitted.slice(0, 1), beside: [{ table, column }] }];
      return admitted
        .filter((each) => each.column === column)
        .map((each) => ({ table, aggregates: [each], beside: [] }));
    })
    .map(way)
    .filter(({ access }) => access.applied.some(isOf('aggregate')));

  const passable = ({ access }: Way) => !isDenied(access);
  const plain = [alone, ...joint].find(passable);
  const level = plain ? levelOf(plain.access) : aggregated.some(passable) ? 'aggregate only' : 'denied';
  return { level, alone, others: [...joint, ...aggregated] };
}
