import { setOf } from '../../common/collections';
import type { Analysis } from '../../sql/analysis';
import { COMPARISONS } from '../../sql/read/read-expression';
import { type Expression, isOperation, nameOfCall, partsOf } from '../../sql/tree';

/** The tree is exact only down to comparisons. These bind more loosely than it shows, or are no value by themselves. */
const LOOSE = /^(not|isnull|notnull|overlaps|sounds like|member of|(not )?(regexp|rlike|glob|match|similar to))$/;
const NO_VALUES = setOf('any all some row');
const CHOICES = setOf('coalesce ifnull nvl nvl2 if iif');

/** Whether a node is one value that means the same in brackets, so that it can be wrapped or copied. */
export function isSelfContained(node: Expression, analysis: Analysis): boolean {
  if (node.kind === 'subquery') return node.use === 'scalar' && analysis.bodies.get(node.query)?.outputs.length === 1;
  if (node.kind === 'call') return !NO_VALUES.has(nameOfCall(node));
  if (node.kind !== 'operation') return node.kind !== 'star';
  const [first, second] = node.operands;
  if (isOperation(node, '()')) return first !== undefined && !second && isSelfContained(first, analysis);
  const startsWithInterval = (each: Expression | undefined): boolean =>
    each?.kind === 'operation' &&
    each.start === node.start &&
    (each.operators.includes('interval') || startsWithInterval(each.operands[0]));
  return !isLoose(node) && !startsWithInterval(node);
}

function isLoose(node: Expression): boolean {
  if (node.kind !== 'operation' || /^(\(\)|case|array)$/.test(node.operators.join())) return false;
  return node.operators.some((operator) => LOOSE.test(operator)) || node.operands.some(isLoose);
}

/** The operands of a comparison, if the tree shows it as the engine reads it. */
export function operandsOfComparison(
  node: Expression,
): { operator: string; operands: readonly Expression[] } | undefined {
  if (node.kind !== 'operation' || node.operands.some(isLoose)) return undefined;
  const [operator = '', ...more] = node.operators;
  return COMPARISONS.has(operator) && /^(between and|escape)?$/.test(more.join())
    ? { operator, operands: node.operands }
    : undefined;
}

/** Whether some of its parts are evaluated only if others turn out a certain way. */
export function isChoice(node: Expression): boolean {
  return node.kind === 'call' ? CHOICES.has(nameOfCall(node)) : isOperation(node, 'case');
}

/** The operands of `and` and `or`, through any brackets. Undefined for any other node. */
export function branchesOf(node: Expression): readonly Expression[] | undefined {
  const isLogical =
    isOperation(node, 'and') || isOperation(node, 'or') || (isOperation(node, '()') && node.operands.length === 1);
  return isLogical ? partsOf(node) : undefined;
}
