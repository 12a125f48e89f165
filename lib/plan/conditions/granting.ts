import { type Analysis, hasLimit, isAggregated } from '../../sql/analysis';
import { type Expression, isOperation, nameOfCall, type Query, unbracketed } from '../../sql/tree';

/**
 * The parts of a condition that can only let rows through: where one fails, no row passes that would not have anyway. Under
 * `not`, or in the subquery of a list of blocked users, it is the other way round.
 */
export function grantingParts(written: Expression, analysis: Analysis): Expression[] {
  const node = unbracketed(written);
  if (isOperation(node, 'and') || isOperation(node, 'or'))
    return node.operands.flatMap((each) => grantingParts(each, analysis));
  const [member, last] = node.kind === 'operation' && /^(in|=)$/.test(node.operators.join()) ? node.operands : [];
  // The tree hangs a leading `not` on the first operand.
  if (member?.kind === 'operation' && member.start === node.start && hasNot(member)) return [];
  const holder = last ?? node;
  const [set] =
    holder.kind === 'call' && /^(exists|any|some)$/.test(nameOfCall(holder)) ? holder.args : last ? [last] : [];
  return [node, ...(set?.kind === 'subquery' ? inQuery(set.query, analysis) : [])];
}

function hasNot(node: Expression): boolean {
  return node.kind === 'operation' && (node.operators.includes('not') || node.operands.slice(0, 1).some(hasNot));
}

/** Of a select whose rows, if it loses some, stay as they are. */
function inQuery(query: Query, analysis: Analysis): Expression[] {
  const block = analysis.bodies.get(query)?.block;
  if (
    !block?.select ||
    hasLimit(query) ||
    isAggregated(block) ||
    block.select.items.some(({ expression }) => expression.kind === 'call')
  )
    return [];
  const inner = block.joins.every(({ type }) => type === 'inner') ? block.joins.map(({ on }) => on) : [];
  return [block.select.where.condition, ...inner].flatMap((condition) =>
    condition ? grantingParts(condition, analysis) : [],
  );
}
