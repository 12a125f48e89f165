import type { Column, Table } from '../../catalog/table';
import { unique } from '../../common/collections';
import type { Planner } from '../../plan/planner';
import { type BoundPolicy, type BoundRegistry, names } from '../../policy/bind';
import { isDenied } from '../access/access';
import { apisOn } from '../access/matrix';
import { accessTo, quoted, unheld } from './openness';
import type { Warning } from './warnings';

/** Masks in SQL that undo another policy. */

const masksOn = (bound: BoundRegistry, table: Table, column: Column): BoundPolicy[] =>
  bound.naming(table).filter((each) => each.policy.otherwise && names(each, { table, column }));

/** A post handler gets its needs masked, and may then hide less than it is meant to. */
export function maskedNeeds(bound: BoundRegistry): Warning[] {
  return bound.catalog.tables.flatMap((table) =>
    bound.naming(table).flatMap(({ policy, needs }) =>
      needs(table).flatMap((column): Warning[] => {
        const masks = (policy.apis ?? apisOn(bound, table, 'read'))
          .flatMap((api) => accessTo(bound, 'read', api, { table, column }).restrictions)
          .flatMap((each) => (each.kind === 'mask' ? [each.policy] : []));
        if (masks.length === 0) return [];
        const message = `Its handler needs ${bound.catalog.label(table)}.${column.name}, and gets the mask of ${quoted(masks)} in place of the stored value. Make sure that it then hides no less.`;
        return [{ kind: 'masked-need', ...policy.problem('needs', message) }];
      }),
    ),
  );
}

/** An `otherwise` reads the stored row, so it can show a column that is less open than the one that it masks. */
export function revealingMasks({ bound, conditions }: Planner): Warning[] {
  const isLessOpen = (table: Table, source: Column, column: Column, mask: BoundPolicy) =>
    apisOn(bound, table, 'read').some((api) => {
      const front = accessTo(bound, 'read', api, { table, column });
      const back = accessTo(bound, 'read', api, { table, column: source });
      if (isDenied(front) || !front.restrictions.some(({ policy }) => policy === mask.policy)) return false;
      const held = front.restrictions.filter(({ policy }) => policy !== mask.policy);
      return !back.covered || unheld(bound.registry, back.restrictions, held).length > 0;
    });
  return bound.catalog.tables.flatMap((table) =>
    table.columns.flatMap((column) =>
      masksOn(bound, table, column).flatMap((mask): Warning[] => {
        const snippet = mask.otherwise(table, column);
        const value = snippet && conditions.find(mask.policy, snippet, table);
        const sources = unique(
          value?.analysis.uses.flatMap((use) => (use.ref === value.row ? [use.column] : [])) ?? [],
        );
        const hidden = sources.filter((source) => source !== column && isLessOpen(table, source, column, mask));
        if (hidden.length === 0) return [];
        const message = `In ${bound.catalog.label(table)}.${column.name} it shows a value made from ${hidden.map(({ name }) => name).join(', ')}, which fewer users may read.`;
        return [{ kind: 'open-mask', ...mask.policy.problem('otherwise', message, snippet?.line) }];
      }),
    ),
  );
}
