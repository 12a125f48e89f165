import type { Engine } from '../../dialects/dialect';
import type { Analysis } from '../../sql/analysis';
import { isWithin } from '../../sql/tree';
import { type Edits, Rank } from '../edits';

/**
 * When SQLite merges a `union all` into the query that reads it, a right or full join in one branch makes it skip the
 * `where` of the branches before, filters and all. It does not merge one that has an offset.
 */
export function guardUnions(edits: Edits, { compounds, blocks }: Analysis, engine: Engine): void {
  if (!engine.capabilities.has('faulty-union-flattening') || compounds.length === 0) return;
  const joins = blocks.flatMap((block) => block.joins).filter(({ type }) => type === 'right' || type === 'full');
  for (const query of compounds) {
    if (
      query.limits.length < 2 &&
      !edits.insertsAt(query.end, Rank.Lock) &&
      joins.some((join) => isWithin(join, query.body))
    )
      edits.insert(query.end, Rank.Lock, [query.limits.length === 0 ? ` ${engine.fence}` : ' offset 0']);
  }
}
