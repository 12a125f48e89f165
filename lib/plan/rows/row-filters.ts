import type { Column } from '../../catalog/table';
import { groupBy } from '../../common/collections';
import type { TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import type { Filter } from '../conditions/condition';
import type { Guards } from '../guards/guards';
import type { Rewriter } from '../rewriter';
import { writtenRefs } from '../uses';
import { derive } from './derived-table';

/**
 * Chooses the references that become derived tables: those for which no condition would do (`full join`, `using`), and
 * those in `marked`, which gain a column that tells that their row is there.
 */
export function chooseDerivedTables(
  rewriter: Rewriter,
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
  marked: ReadonlySet<TableRef>,
): void {
  const written = writtenRefs(rewriter.analysis);
  for (const [ref, filters] of filtersByRef) {
    if (marked.has(ref)) rewriter.markers.set(ref, rewriter.freshName());
    else if (filters.length === 0 || ref.host) continue;
    if (written.has(ref)) {
      throw new Unsupported(
        'a write to the optional side of this outer join',
        ref.node.start,
        'Use an inner join, or a subquery.',
      );
    }
    rewriter.wrapped.add(ref);
  }
}

/** Puts each reference's filters where one would write them by hand: in the `where`, or in the `on` of its outer join. */
export function applyRowFilters(
  rewriter: Rewriter,
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
  guards: Guards,
  alsoNeeded: (ref: TableRef) => readonly Column[],
): void {
  const sites = groupBy(rewriter.wrapped.size > 0 ? rewriter.analysis.sites : [], ([, site]) => site.relation?.ref);
  for (const [ref, filters] of filtersByRef) {
    const { block, host } = ref;
    const conditions = filters.length > 0 ? guards.conditionsFor(ref) : [];
    if (rewriter.wrapped.has(ref)) {
      const nodes = (sites.get(ref) ?? []).map(([node]) => node);
      derive(rewriter, ref, conditions, {
        hazards: guards.isFenced(ref) ? guards.hazards : undefined,
        nodes,
        needed: alsoNeeded(ref),
      });
      continue;
    }
    for (const condition of conditions) {
      if (host && host !== 'where') rewriter.require(host, 'on', condition);
      else if (block.where) rewriter.require(block.where, 'where', condition);
    }
  }
}
