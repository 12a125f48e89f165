import type { Column } from '../../catalog/table';
import { groupBy } from '../../common/collections';
import { type Block, sameColumn, type TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import { conjuncts, contains, type Expression, isOperation, isWithin } from '../../sql/tree';
import type { Filter } from '../conditions/condition';
import type { Rewriter } from '../rewriter';
import { joinParts, sql } from '../template';
import { writtenRefs } from '../uses';
import { derive, isGroupedByKey } from './derived-table';

/**
 * Puts each reference's filters into the statement, in the cheapest form that hides the rows completely:
 *
 * - added to the `where`, or to the `on` of its outer join, which is the query that one would write by hand;
 * - as a derived table, where no condition would do (`full join`, `using`);
 * - if the statement has an expression that can raise an error, with that expression shielded by `case`, or
 *   the table behind a fence, so that the expression never meets a hidden row.
 *
 * The references in `marked` become derived tables in any case, with a column that tells that their row is there.
 */
export function applyRowFilters(
  rewriter: Rewriter,
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
  alsoNeeded: (ref: TableRef) => readonly Column[],
  marked: ReadonlySet<TableRef>,
): void {
  const { analysis } = rewriter;
  const hazardous = analysis.exposed.filter((expression) => rewriter.isHazardous(expression));
  const fenced = hazardous.length > 0 || rewriter.analysed.hazards.joinsOnFallible();
  const written = writtenRefs(analysis);
  const shielded: TableRef[] = [];

  for (const [ref, filters] of filtersByRef) {
    if (marked.has(ref)) rewriter.markers.set(ref, rewriter.freshName());
    else if (filters.length === 0) continue;
    const alone = isAlone(rewriter, ref, hazardous);
    const inPlace =
      ref.host &&
      !marked.has(ref) &&
      (!fenced || alone || isPinned(rewriter, ref) || (written.has(ref) && !ref.optional));
    if (inPlace) {
      // Inside `case` a filter's subquery cannot become a join, so it is applied as soon as the row is read.
      addInPlace(rewriter, ref, filters, fenced && !alone && !written.has(ref));
      if (fenced) shielded.push(ref);
    } else if (written.has(ref)) {
      throw new Unsupported(
        'a write to the optional side of this outer join',
        ref.node.start,
        'Use an inner join, or a subquery.',
      );
    } else rewriter.wrapped.add(ref);
  }

  for (const [block, refs] of groupBy(shielded, (ref) => ref.block)) shield(rewriter, block, refs, filtersByRef);
  if (rewriter.wrapped.size === 0) return;
  const sites = groupBy(analysis.sites, ([, site]) => site.relation?.ref);
  for (const ref of rewriter.wrapped) {
    const nodes = (sites.get(ref) ?? []).map(([node]) => node);
    const filters = filtersByRef.get(ref) ?? [];
    derive(rewriter, ref, filters, { fenced: fenced && filters.length > 0, nodes, needed: alsoNeeded(ref) });
  }
}

/** It is the statement's only table at the top, and all that can fail is in the `where` beside it. */
function isAlone({ analysis }: Rewriter, { block, host }: TableRef, hazardous: readonly Expression[]): boolean {
  const where = block.where?.condition;
  const only = block === analysis.top && host === 'where' && block.relations.length === 1;
  return only && hazardous.every((expression) => where && isWithin(expression, where));
}

/** A derived table cannot be searched, and has no key by which its other columns could be grouped. */
function isPinned(rewriter: Rewriter, ref: TableRef): boolean {
  const having = ref.block.select?.having.condition;
  const own = ref.block === rewriter.analysis.top && ref.host === 'where';
  return own && (ref.searched || isGroupedByKey(rewriter, ref)) && !(having && isSuspect(rewriter, having, true));
}

function addInPlace(rewriter: Rewriter, ref: TableRef, filters: readonly Filter[], opaque: boolean): void {
  const { block, host } = ref;
  const condition = rewriter.condition(ref, filters);
  if (host && host !== 'where') rewriter.require(host, 'on', condition);
  else if (block.where)
    rewriter.require(block.where, 'where', opaque ? sql`case when ${condition} then 1 end = 1` : condition);
}

/** Whether a condition can fail, itself or in what a subquery, an alias or a derived table's column stands for. */
function isSuspect(rewriter: Rewriter, condition: Expression, grouped = false): boolean {
  const { sites, blocks } = rewriter.analysis;
  // A condition on an aggregate has to wait for the groups, and so for the filter.
  const waits = (part: Expression) => blocks.some((block) => block.aggregates.some(({ call }) => call === part));
  const opaque = (part: Expression) =>
    part.kind === 'subquery' || (part.kind === 'column' && !sameColumn(sites.get(part)?.output));
  return conjuncts(condition).some(
    (each) =>
      !(grouped && !isOperation(each, 'or') && contains(each, waits)) &&
      (rewriter.isHazardous(each) || contains(each, opaque)),
  );
}

/** The harmless conjuncts stay bare, so that they can still use an index. */
function shield(
  rewriter: Rewriter,
  block: Block,
  refs: readonly TableRef[],
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
): void {
  const [open, close] = rewriter.engine.unfolded?.test ?? ['', ''];
  if (block.where) rewriter.shielded.add(block.where);
  const clauses = [
    { condition: block.where?.condition, refs },
    ...block.joins.map((join) => ({ condition: join.on, refs: refs.filter((ref) => isWithin(ref.node, join)) })),
  ];
  for (const { condition, refs: inSight } of clauses) {
    if (!condition || inSight.length === 0) continue;
    const guard = joinParts(
      inSight.map((ref) => rewriter.condition(ref, filtersByRef.get(ref) ?? [])),
      ' and ',
    );
    const risky = conjuncts(condition).filter((each) => isSuspect(rewriter, each));
    // One shield for all, where there are so many that the copies of the filter would outweigh the statement.
    for (const conjunct of risky.length > 16 ? [condition] : risky)
      rewriter.shield(conjunct, sql`${open}${guard}${close}`);
  }
}
