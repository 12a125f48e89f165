import { Unsupported } from '../refusal';
import { type CallNode, type Expression, lastName, type Name, type SubqueryNode } from '../tree';
import { type Atom, type Core, isKeyword, type Operand } from './atoms';
import { type Group, holdsQuery, type Item, spelling, splitAtCommas } from './brackets';
import { deeper, normalise } from './normalise';
import { readQueryIn } from './read-query';
import { type Place, refuseAtom, Scanner, type Source } from './scanner';
import { outline, type Range } from './skeleton';

export const COMPARISONS: ReadonlySet<string> = new Set([
  ...['=', '==', '<>', '!=', '<', '<=', '>', '>=', '<=>', 'is', 'is not', 'is distinct from', 'is not distinct from'],
  ...['in', 'not in', 'between', 'not between', 'between and', 'like', 'not like', 'ilike', 'not ilike', 'escape'],
]);

/** From the loosest binding to the tightest. */
const LEVELS: readonly ((operator: string) => boolean)[] = [
  (operator) => operator === 'or',
  (operator) => operator === 'xor',
  (operator) => operator === 'and',
  (operator) => COMPARISONS.has(operator),
  () => true,
];

const CALL_CLAUSES = new Set(['filter', 'within group', 'against', 'over']);
const TABLE_AFFIXES = new Set(['only', 'lateral', 'hint', 'with ordinality']);
const SUBQUERY_USES: Readonly<Record<string, SubqueryNode['use']>> = {
  exists: 'exists',
  any: 'set',
  all: 'set',
  some: 'set',
  array: 'set',
};

/** The expression that the parser found between two atoms. */
export function readRange(source: Source, atoms: readonly Atom[], [first, last]: Range, level = 0): Expression {
  const binds = LEVELS[level];
  const start = atoms[first];
  if (first === last || !binds) {
    if (start?.kind !== 'operand') return refuseAtom(source, start, 0);
    const before = atoms[first - 1];
    return readOperand(
      source,
      start,
      before?.kind === 'operator' && /^(not )?in$/.test(before.name) ? 'set' : 'scalar',
    );
  }
  const operators: string[] = [];
  const ranges: Range[] = [];
  let from = first;
  for (let index = first + 1; index < last; index += 2) {
    const atom = atoms[index];
    if (atom?.kind !== 'operator' || !binds(atom.name)) continue;
    operators.push(atom.name);
    ranges.push([from, index - 1]);
    from = index + 1;
  }
  if (operators.length === 0) return readRange(source, atoms, [first, last], level + 1);
  const operands = [...ranges, [from, last] as const].map((range) => readRange(source, atoms, range, level + 1));
  return { kind: 'operation', operators, operands, start: start?.start ?? 0, end: atoms[last]?.end ?? 0 };
}

/** Expressions with commas between them. `end` is where to point if the list breaks off. */
export function readList(source: Source, atoms: readonly Atom[], end: number): Expression[] {
  const list: Expression[] = [];
  // One element at a time, so that a list of any length needs no skeleton of its own.
  for (let from = 0, index = 0; index <= atoms.length && atoms.length > 0; index++) {
    if (index < atoms.length && !isKeyword(atoms[index], ',')) continue;
    list.push(readExpression(source, atoms.slice(from, index), atoms[index]?.start ?? end));
    from = index + 1;
  }
  return list;
}

export function readExpression(source: Source, atoms: readonly Atom[], end: number): Expression {
  const stray = atoms.find((atom) => atom.kind === 'keyword');
  if (stray || atoms.length === 0) return refuseAtom(source, stray, end);
  if (atoms.length === 1) return readRange(source, atoms, [0, 0]);
  const [item] = outline(source, atoms, end).items;
  if (!item || item.alias !== undefined) return refuseAtom(source, atoms[item?.alias ?? 0], end);
  return readRange(source, atoms, item.range);
}

export function readGroup(
  source: Source,
  group: Group,
  place: Place = 'expressions',
  items = group.items,
): Expression[] {
  return deeper(source, () => readList(source, normalise(source, items, place), group.end - 1));
}

/** A bracketed list of plain names. With `typed`, whatever follows each name is its type. */
export function readNames(source: Source, group: Group, typed = false): Name[] {
  return splitAtCommas(group.items).map((items) => {
    const scan = new Scanner(source, items, 'expressions');
    if (items.length === 0) throw new Unsupported('an empty name', group.start);
    const name = scan.name();
    return typed || !scan.peek() ? name : scan.refuse();
  });
}

/** The inside of `over (…)`, less the name of the window that it builds on. */
export function readWindow(source: Source, group: Group): Expression[] {
  const [first] = group.items;
  const named = first && !['partition', 'order', 'rows', 'range', 'groups'].includes(spelling(first));
  return readGroup(source, group, 'window', group.items.slice(named ? 1 : 0));
}

function readOperand(source: Source, operand: Operand, use: SubqueryNode['use']): Expression {
  const { core, affixes } = operand;
  const misplaced = affixes.find(({ name }) => TABLE_AFFIXES.has(name));
  if (misplaced) throw new Unsupported(`"${misplaced.name}" in an expression`, misplaced.start);
  const inner = core.shape === 'call' ? readCall(source, operand, core) : readCore(source, core, use);
  const wrappers = affixes.filter(({ name }) => !CALL_CLAUSES.has(name) && name !== 'sort order');
  if (wrappers.length === 0) return inner;
  return {
    kind: 'operation',
    operators: wrappers.map(({ name }) => (name === '-' || name === '+' ? `sign ${name}` : name)),
    operands: [inner, ...wrappers.flatMap(({ group }) => (group ? readGroup(source, group) : []))],
    start: operand.start,
    end: operand.end,
  };
}

function readCore(source: Source, core: Exclude<Core, { shape: 'call' }>, use: SubqueryNode['use']): Expression {
  const { start, end } = core;
  switch (core.shape) {
    case 'name':
      return { kind: 'column', path: core.path, start, end };
    case 'star':
      return { kind: 'star', path: core.path, start, end };
    case 'value':
      return { kind: 'value', type: core.type, text: core.text, start, end };
    case 'case':
      return {
        kind: 'operation',
        operators: ['case'],
        operands: deeper(source, () => readList(source, core.atoms, end)),
        start,
        end,
      };
    case 'group': {
      if (holdsQuery(core.group)) return { kind: 'subquery', query: readQueryIn(source, core.group), use, start, end };
      const operators = [core.group.text === '(' ? '()' : 'array'];
      return { kind: 'operation', operators, operands: readGroup(source, core.group), start, end };
    }
  }
}

export function readCall(source: Source, { affixes }: Operand, core: Extract<Core, { shape: 'call' }>): CallNode {
  const { path, group, start } = core;
  const name = lastName(path).text.toLowerCase();
  const attached = affixes.filter((affix) => CALL_CLAUSES.has(affix.name));
  const clauses = attached.flatMap(({ name: clause, group: inside }) => {
    if (!inside) return [];
    return clause === 'over' ? readWindow(source, inside) : readGroup(source, inside, 'arguments');
  });
  const window = attached.some((affix) => affix.name === 'over');
  const call = {
    kind: 'call',
    path,
    clauses,
    window,
    distinct: false,
    start,
    end: attached.at(-1)?.end ?? core.end,
  } as const;

  // `values(column)` in a merge is no query, and its brackets are not either when they hold just that call.
  if (holdsQuery(group) && !(spelling(group.items[0]) === 'values' && SUBQUERY_USES[name] === undefined)) {
    const use = SUBQUERY_USES[name] ?? 'scalar';
    return {
      ...call,
      args: [{ kind: 'subquery', query: readQueryIn(source, group), use, start: group.start, end: group.end }],
    };
  }
  const { items, declared } = withoutKeywords(source, name, group.items);
  return {
    ...call,
    args: readGroup(source, group, 'arguments', items),
    distinct: spelling(group.items[0]) === 'distinct',
    declares: declared && declaredColumns(source, declared),
  };
}

/** Drops the arguments that are keywords: a unit, a type, the side to trim. */
function withoutKeywords(
  source: Source,
  name: string,
  items: readonly Item[],
): { items: readonly Item[]; declared?: Group } {
  const [first, second] = items;
  const mysql = source.syntax.features.has('unit-arguments');
  const last = items.at(-1);
  if (['distinct', 'all'].includes(spelling(first))) return { items: items.slice(1) };
  if (name === 'extract' && spelling(second) === 'from' && first?.kind !== 'group') return { items: items.slice(2) };
  if (
    name === 'trim' &&
    source.syntax.features.has('typed-literals') &&
    ['both', 'leading', 'trailing'].includes(spelling(first))
  ) {
    return { items: items.slice(1) };
  }
  if (
    mysql &&
    ['timestampdiff', 'timestampadd', 'get_format'].includes(name) &&
    first?.kind === 'word' &&
    spelling(second) === ','
  ) {
    return { items: items.slice(2) };
  }
  if (mysql && name === 'convert') {
    return { items: items.map((item) => (spelling(item) === ',' ? { ...item, kind: 'word', text: 'as' } : item)) };
  }
  if (mysql && name === 'json_table' && last?.kind === 'group' && spelling(items.at(-2)) === 'columns') {
    return { items: items.slice(0, -2), declared: last };
  }
  return { items };
}

/** The `columns (…)` of `json_table`. The grammar admits only literals there, so the names are all that matters. */
function declaredColumns(source: Source, group: Group): Name[] {
  return splitAtCommas(group.items).flatMap((items) => {
    const last = items.at(-1);
    const nested = spelling(items[0]) === 'nested' && last?.kind === 'group';
    return nested ? declaredColumns(source, last) : new Scanner(source, items, 'expressions').name();
  });
}
