import type { Block } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { conjuncts, type Expression, isWithin } from '../../sql/tree';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { operandsOfComparison } from './operands';
import { IN_A_GROUP } from './visibility';

/**
 * On a row that it has read while planning, MySQL evaluates a `having` without groups, and the arguments of a distinct
 * aggregate in any. It leaves alone what is random.
 */
const NOT_YET = 'rand() >= 0';

/** An engine may move a condition without an aggregate from `having` to `where`. So one that can fail is made to wait. */
export function guardHaving(rewriter: Rewriter, hazards: Hazards, { select, aggregates }: Block): void {
  if (!select?.having.condition) return;
  const isGrouped = select.groupBy.length > 0;
  const readsEarly = rewriter.engine.capabilities.has('constant-tables');
  if (!isGrouped && !readsEarly) return;
  const { condition } = select.having;
  const distinct = aggregates.filter(({ call }) => readsEarly && call.distinct && isWithin(call, condition));
  for (const { start, end } of distinct.flatMap(({ call }) => call.args).filter((argument) => hazards.of(argument))) {
    rewriter.edits.insert(start, Rank.OpenOperand, [` case when ${NOT_YET} then `]);
    rewriter.edits.insert(end, Rank.CloseOperand, [' end ']);
  }
  const waits = (node: Expression) =>
    operandsOfComparison(node) !== undefined && hazards.dependencies.waitsForGroups(node);
  for (const node of conjuncts(condition))
    if (hazards.ofCondition(node) && !waits(node)) rewriter.guard(node, [isGrouped ? IN_A_GROUP : NOT_YET]);
}
