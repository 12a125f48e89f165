import { groupBy, unique } from '../../common/collections';
import type { Action } from '../../common/decision';
import type { Planner } from '../../plan/planner';
import { namesOutright } from '../../policy/bind';
import { grants, type Policy } from '../../policy/policy';
import { ACTIONS, isDenied, type Restriction } from '../access/access';
import { apisOn } from '../access/matrix';
import type { Link } from './lineage';
import { accessTo, attributesOf, quoted, unheld } from './openness';
import { rowColumns } from './row-columns';
import type { Warning } from './warnings';

interface Gap {
  readonly link: Link;
  readonly action: Action;
  readonly grant: Policy;
  /** Empty if the source is simply not covered. */
  readonly missing: readonly Policy[];
}

const ADVICE = {
  view: 'Policies do not look into a view: name it in them too.',
  inheritance: 'They share rows, as partitions or by inheritance: name both in the same policies.',
  generated: 'Name a generated column in the policies of those that it is computed from.',
};

/** Views, partitions, parents and generated columns that are more open than what is behind them. */
export function sideDoors(planner: Planner, links: readonly Link[]): Warning[] {
  const { catalog } = planner.bound;
  const gaps = links.flatMap((link) => gapsOf(planner, link));
  const groups = groupBy(gaps, ({ link: { kind, shown, source } }) =>
    JSON.stringify([kind, catalog.label(shown.table), catalog.label(source.table)]),
  );
  return [...groups.values()].flatMap((group): Warning[] => {
    const [first] = group;
    if (!first) return [];
    const describe = (side: 'shown' | 'source') => {
      const columns = unique(group.flatMap(({ link }) => link[side].column?.name ?? []));
      return catalog.label(first.link[side].table) + (columns.length > 0 ? ` (${columns.join(', ')})` : '');
    };
    const missing = group.flatMap((gap) => gap.missing);
    const why = missing.length > 0 ? `without ${quoted(missing)}` : 'which no policy covers';
    const actions = unique(group.map(({ action }) => action)).join(', ');
    const message = `Through ${describe('shown')} a user can ${actions} ${describe('source')}, ${why}. ${ADVICE[first.link.kind]}`;
    return [{ kind: `open-${first.link.kind}`, ...first.grant.problem('fields', message) }];
  });
}

function gapsOf(planner: Planner, link: Link): Gap[] {
  const { bound } = planner;
  const { kind, shown, source, picksBy = [] } = link;
  // A filter that is the same for every user can be written into the view.
  const isBuiltIn = ({ kind, policy }: Restriction) => {
    if (kind !== 'filter' || attributesOf(bound.registry, policy).length > 0) return false;
    const columns = rowColumns(planner, policy, source.table);
    return columns.length > 0 && columns.every((column) => picksBy.includes(column));
  };
  return (kind === 'generated' ? (['read'] as const) : ACTIONS).flatMap((action) =>
    unique([shown, source].flatMap(({ table }) => apisOn(bound, table, action))).flatMap((api): Gap[] => {
      const front = accessTo(bound, action, api, shown);
      const grant = front.applied.find((each) => grants(each.bound.policy))?.bound;
      if (!grant || isDenied(front)) return [];
      const back = accessTo(bound, action, api, source);
      const wanted = back.restrictions.filter((each) => !isBuiltIn(each));
      const missing = unheld(bound.registry, wanted, front.restrictions);
      // Granting a parent and not its partitions is usual, and so is naming a column that stands for a closed one.
      const isBare = !back.covered && kind !== 'inheritance' && source.column && !namesOutright(grant, shown);
      const isOpen = isBare && (kind === 'generated' || front.restrictions.length === 0);
      return missing.length > 0 || isOpen ? [{ link, action, grant: grant.policy, missing }] : [];
    }),
  );
}
