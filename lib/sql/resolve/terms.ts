import { type Block, type Output, sameColumn } from '../analysis';
import { type Expression, isOperation, lastName, unbracketed, type ValueNode } from '../tree';
import { type Position, use, visitExposed } from './expressions';
import { indexByName, type Resolver } from './resolver';

const indexes = new WeakMap<readonly Output[], Map<string, Output[]>>();

/** A term of `order by`, `group by` or `distinct on`, which may name a column of the result or give its position. */
export function resolveTerm(resolver: Resolver, written: Expression, at: Position): void {
  const term = unbracketed(written);
  const { block } = at.scope;
  const outputs = at.scope.result ?? [];
  const members = at.role === 'group' && resolver.has('grouping-sets') ? groupingMembers(term) : undefined;
  if (members) {
    const grouped = block.grouped.length;
    for (const member of members) resolveTerm(resolver, member, at);
    block.grouped.length = grouped;
    return;
  }
  const ordinal = ordinalOf(term);
  let chosen: readonly Output[] = [];
  if (ordinal) {
    block.ordinals = true;
    if (at.scope.inner) at.scope.inner.ordinals = true;
    // A binding that the driver fills in as text is a position too, and it may be any of them.
    const plain = ordinal === term && /^\d+$/.test(ordinal.text);
    const anyPosition = ordinal.type === 'number' || resolver.has('client-side-bindings');
    chosen = plain ? outputs.slice(Number(ordinal.text) - 1, Number(ordinal.text)) : anyPosition ? outputs : [];
  } else if (term.kind === 'column' && term.path.length === 1) {
    const index = indexes.get(outputs) ?? indexByName(resolver, outputs);
    indexes.set(outputs, index);
    chosen = index.get(resolver.key(lastName(term.path).text)) ?? [];
  }
  use(resolver, chosen, at);
  for (const key of [term, ...chosen.flatMap(({ definitions }) => definitions ?? [])])
    resolver.analysis.sortKeys.add(key);
  // In `order by` a bare alias wins on every engine. Anywhere else a column of the tables may.
  const stored =
    term.kind === 'column' &&
    (at.role === 'group' || term !== written || chosen.some((output) => !output.item?.alias)) &&
    at.scope.relations.some((each) => each.find(lastName(term.path).text).length > 0);
  if (!ordinal && (chosen.length === 0 || stored)) visitExposed(resolver, term, at);
  if (at.role === 'group') noteGrouped(resolver, block, term, ordinal === term || !stored ? chosen : []);
}

/** The terms inside `rollup (…)`, `cube (…)`, `grouping sets (…)` and `(a, b)`. */
function groupingMembers(term: Expression): readonly Expression[] | undefined {
  if (term.kind === 'call')
    return term.path.length === 1 && ['rollup', 'cube'].includes(lastName(term.path).text) ? term.args : undefined;
  return isOperation(term, '()') || isOperation(term, 'grouping sets') ? term.operands : undefined;
}

function noteGrouped(resolver: Resolver, block: Block, term: Expression, chosen: readonly Output[]): void {
  const output =
    chosen.length === 1 ? chosen[0] : term.kind === 'column' ? resolver.analysis.sites.get(term)?.output : undefined;
  const flow = sameColumn(output);
  if (flow) block.grouped.push(flow);
}

/** The constant inside brackets, signs and collations, which some engine takes for a position. */
function ordinalOf(term: Expression): ValueNode | undefined {
  if (term.kind === 'value') return term.type === 'number' || term.type === 'placeholder' ? term : undefined;
  if (term.kind !== 'operation' || !term.operators.every((operator) => /^(\(\)|sign .|collate)$/.test(operator)))
    return undefined;
  const [only, second] = term.operands;
  return only && !second ? ordinalOf(only) : undefined;
}
