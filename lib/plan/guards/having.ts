import type { Block } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { conjuncts, type Expression } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { operandsOfComparison } from './operands';
import { IN_A_GROUP } from './visibility';

/** An engine may move a condition without an aggregate from `having` to `where`. So one that can fail is made to wait. */
export function guardHaving(rewriter: Rewriter, hazards: Hazards, { select }: Block): void {
  if (!select?.having.condition) return;
  const isGrouped = select.groupBy.length > 0;
  // Without groups nothing is moved, but MySQL evaluates on a row that it has read while planning whatever is not random.
  if (!isGrouped && !rewriter.engine.capabilities.has('constant-tables')) return;
  const waits = (node: Expression) =>
    operandsOfComparison(node) !== undefined && hazards.dependencies.waitsForGroups(node);
  for (const node of conjuncts(select.having.condition))
    if (hazards.ofCondition(node) && !waits(node)) rewriter.guard(node, [isGrouped ? IN_A_GROUP : 'rand() >= 0']);
}
