import type { Engine } from '../../dialects/dialect';
import { type Block, hasLimit, isAggregated } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { conjuncts, type Expression, isOperation, nameOfCall, type SubqueryNode, unbracketed } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import { operandsOfComparison } from './operands';

export interface SubqueryTest {
  readonly kind: 'in' | 'exists' | 'not exists';
  readonly subquery: SubqueryNode;
  /** What stands before `in`. */
  readonly member?: Expression;
}

/** A condition of one of the forms that an engine can turn into a join. */
export function subqueryTestOf(condition: Expression): SubqueryTest | undefined {
  const argumentOf = (node: Expression | undefined, name: RegExp) => {
    const [argument] = node?.kind === 'call' && name.test(nameOfCall(node)) ? node.args : [];
    return argument?.kind === 'subquery' ? argument : undefined;
  };
  const negated = isOperation(condition, 'not') && condition.operators.length === 1 ? condition.operands[0] : undefined;
  const exists = argumentOf(unbracketed(negated ?? condition), /^exists$/);
  if (exists) return { kind: negated ? 'not exists' : 'exists', subquery: exists };
  const { operator, operands: [member, set] = [] } = operandsOfComparison(condition) ?? {};
  const subquery = operator === 'in' && set?.kind === 'subquery' ? set : argumentOf(set, /^(any|some)$/);
  return subquery && { kind: 'in', subquery, member };
}

/** Whether a filter may be applied only after its table has been joined to others. */
export function mayBecomeJoin({ condition }: Filter, { capabilities }: Engine): boolean {
  if (!condition || condition.analysis.subqueries.length === 0) return false;
  // An engine drops the branches of an `or` that read no row, and may be left with one.
  const staysAtTable = (part: Expression) =>
    (isOperation(part, 'or') && part.operands.filter((each) => columnsRead(condition, each).length > 0).length > 1) ||
    (!capabilities.has('semi-joins') && subqueryTestOf(part)?.kind === 'in');
  const hasSubquery = (part: Expression) =>
    condition.analysis.subqueries.some(({ start }) => start >= part.start && start < part.end);
  return conjuncts(condition.parsed.tree).some((part) => hasSubquery(part) && !staysAtTable(part));
}

/**
 * Whether the engine will join a subquery to its block, and so run it only for rows that have passed their table's
 * conditions. Any other is a condition like the rest, which loses nothing by being guarded.
 */
export function isJoined(
  { kind, subquery: { query }, member }: SubqueryTest,
  block: Block,
  hazards: Hazards,
  { capabilities }: Engine,
): boolean {
  const { dependencies, analysis } = hazards;
  if (!capabilities.has(kind === 'not exists' ? 'anti-joins' : 'semi-joins')) return false;
  const outer = dependencies.sourcesOf(query);
  const isOwn = (relations: typeof outer) =>
    relations.length > 0 && relations.every((relation) => relation.block === block);
  if (member)
    return (
      outer.length === 0 &&
      isOwn(dependencies.sourcesOf(member)) &&
      !hazards.of(member) &&
      !dependencies.isVolatile(member)
    );

  const inner = analysis.bodies.get(query)?.block;
  const where = inner?.select?.where.condition;
  if (
    !inner?.select ||
    !where ||
    query.with ||
    query.lock ||
    hasLimit(query) ||
    isAggregated(inner) ||
    inner.select.having.condition
  )
    return false;
  const { conditions, others, tables } = dependencies.membersOf(query);
  const elsewhere = [...conditions.filter((each) => each !== where), ...others, ...tables];
  const callsStored =
    analysis.functions.size > 0 &&
    [...analysis.functions.values()].some(({ start }) => start >= where.start && start < where.end);
  return (
    isOwn(outer) &&
    !callsStored &&
    !dependencies.isVolatile(where) &&
    inner.select.items.every(({ expression }) => !hazards.of(expression) && !dependencies.waitsForGroups(expression)) &&
    elsewhere.every((each) => !dependencies.sourcesOf(each).some((relation) => outer.includes(relation)))
  );
}
