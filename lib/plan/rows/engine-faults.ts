import { qualifiedName } from '../../dialects/dialect';
import { type Block, isAggregated, type TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import { conjuncts, type Expression, isOperation, isWithin, type JoinNode, type Span } from '../../sql/tree';
import type { Filter } from '../conditions/condition';
import type { Rewriter } from '../rewriter';
import { chooseRowsFirst } from '../writes/rows-first';
import { guardUnions } from './guard-unions';

/** Keeps a filtered statement clear of the ways in which an engine would get it wrong. */
export function avoidEngineFaults(rewriter: Rewriter, filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>): void {
  const { analysis, engine, edits } = rewriter;
  const filtered = [...filtersByRef].flatMap(([ref, filters]) => (filters.length > 0 ? [ref] : []));
  if (filtered.length === 0) return;
  const view = filtered.find(({ table }) => table.unfilterable);
  if (view) {
    throw new Unsupported(
      `a filter on the view "${view.table.name}"`,
      view.node.start,
      'SQLite can skip the conditions of a view with a right or full join after "union all". Write that join as a left join.',
    );
  }
  const isDerived = (ref: TableRef) =>
    rewriter.wrapped.has(ref) || [...rewriter.fenced].some((query) => isWithin(ref.node, query));
  if (engine.capabilities.has('constant-tables')) keepConstantsOptional(rewriter, filtered);
  guardUnions(edits, analysis, engine);
  if (engine.capabilities.has('late-derived-tables')) revealSelfReads(rewriter, analysis.refs.filter(isDerived));
  if (engine.capabilities.has('closed-targets')) chooseRowsFirst(rewriter, [...filtersByRef.values()].flat());
  if (
    engine.capabilities.has('hashed-full-joins') &&
    (rewriter.guarded || rewriter.wrapped.size + rewriter.fenced.size > 0)
  )
    for (const block of analysis.blocks)
      for (const join of block.joins) if (join.type === 'full') allowFullJoin(rewriter, block, join);
}

/**
 * If MariaDB merges a join on the optional side of an outer join and finds it empty while planning, an aggregate can take
 * a constant in its select list for one that is there.
 */
function keepConstantsOptional(rewriter: Rewriter, filtered: readonly TableRef[]): void {
  const { blocks, refs } = rewriter.analysis;
  for (const { body, optional } of blocks.filter(isAggregated).flatMap((block) => block.relations)) {
    const query = optional && body?.block && !isAggregated(body.block) ? body.query : undefined;
    const inner = query ? refs.filter((ref) => isWithin(ref.node, query)) : [];
    const hasConstant = body?.outputs.some(({ flows }) => flows.length === 0);
    if (query && hasConstant && inner.length > 1 && inner.some((ref) => filtered.includes(ref))) rewriter.fence(query);
  }
}

/**
 * MariaDB holds a write's changes back if a subquery reads the written table, but does not look behind a fence for one.
 * So it is shown one that decides nothing.
 */
function revealSelfReads(rewriter: Rewriter, derived: readonly TableRef[]): void {
  const { analysis, engine } = rewriter;
  for (const { node, block, targets } of analysis.writes) {
    if (!block.where || node.kind === 'insert') continue;
    // A delete with joins may read its table only through a derived table of its own. Otherwise it fails, as it should.
    const joinedDelete = node.kind === 'delete' && block.relations.length > 1;
    const inner = derived.filter((ref) => ref.block !== block && !(joinedDelete && ref.block.body?.read));
    for (const { table } of targets.map((target) => target.ref)) {
      if (!inner.some((ref) => ref.table === table)) continue;
      const name = qualifiedName(engine, table);
      rewriter.require(block.where, 'where', [`(1 = 1 or exists (select 1 from ${name}))`]);
    }
  }
}

/**
 * PostgreSQL takes a full join without an equality only if it can reduce it to another kind, which a rewrite may keep
 * it from seeing. So such a join gets an equality that every pair of rows meets.
 */
function allowFullJoin(rewriter: Rewriter, { relations }: Block, join: JoinNode): void {
  const { analysis, engine, edits } = rewriter;
  const isFrom = (side: Span, operand: Expression | undefined) => {
    const node = operand?.kind === 'column' ? analysis.sites.get(operand)?.relation?.node : undefined;
    return node !== undefined && isWithin(node, side);
  };
  const links = (part: Expression) =>
    isOperation(part, '=') &&
    edits.countInside({ start: part.start - 1, end: part.end + 1 }) === 0 &&
    [join.left, join.right].every((side) => part.operands.some((operand) => isFrom(side, operand)));
  if (!join.on || conjuncts(join.on).some(links)) return;
  const [left, right] = [join.left, join.right].map(
    (side) => relations.find(({ node, name }) => node && name !== undefined && isWithin(node, side))?.name,
  );
  const zero = (name: string) => `0 * pg_catalog.num_nulls(${engine.quote(name)}.*)`;
  if (left !== undefined && right !== undefined) rewriter.require(join, 'on', [`${zero(left)} = ${zero(right)}`]);
}
