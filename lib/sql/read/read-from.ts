import { Unsupported } from '../refusal';
import type { FromNode, JoinNode, Name } from '../tree';
import { type Atom, isKeyword, type Operand } from './atoms';
import { holdsQuery } from './brackets';
import { deeper, normalise } from './normalise';
import { readCall, readNames, readRange } from './read-expression';
import { readQueryIn } from './read-query';
import { refuseAtom, type Source } from './scanner';
import { type Outline, outline } from './skeleton';

/** More than any engine's planner copes with; it also bounds the depth of the join tree. */
const MOST_TABLES = 1000;

/** A list of tables and joins that stands alone, as in a write or in brackets. */
export function readTables(source: Source, atoms: readonly Atom[], end: number): FromNode {
  const stray = atoms.find((atom) => isKeyword(atom, 'from', 'where', 'group by', 'having'));
  if (stray) refuseAtom(source, stray, end);
  return readFrom(source, atoms, outline(source, atoms, end, 'from').from) ?? refuseAtom(source, atoms[0], end);
}

export function readFrom(source: Source, atoms: readonly Atom[], entries: Outline['from']): FromNode | undefined {
  const excess = entries[MOST_TABLES];
  if (excess) throw new Unsupported(`a join of more than ${MOST_TABLES} tables`, atoms[excess.source]?.start ?? 0);
  let beforeComma: FromNode | undefined;
  let tree: FromNode | undefined;
  for (const entry of entries) {
    const right = readSource(
      source,
      operandAt(source, atoms, entry.source),
      entry.alias === undefined ? undefined : operandAt(source, atoms, entry.alias),
    );
    const link = atoms[entry.source - 1];
    const join = link?.kind === 'keyword' ? link.join : undefined;
    const flat = source.syntax.features.has('flat-from-clause');
    if (entry.on && !join && !(flat && tree)) refuseAtom(source, atoms[entry.on[0] - 1], 0);

    if (tree && (join || flat)) {
      tree = { ...product(tree, right), ...join, ...readCondition(source, atoms, entry.on) };
    } else {
      // A comma binds more loosely than `join`, except on SQLite.
      if (tree) beforeComma = beforeComma ? product(beforeComma, tree) : tree;
      tree = right;
    }
  }
  return beforeComma && tree ? product(beforeComma, tree) : tree;
}

function product(left: FromNode, right: FromNode): JoinNode {
  return { kind: 'join', type: 'inner', natural: false, left, right, start: left.start, end: right.end };
}

function readCondition(source: Source, atoms: readonly Atom[], on: Outline['where']): Partial<JoinNode> {
  if (!on) return {};
  const { core, affixes, end } = operandAt(source, atoms, on[1]);
  if (!isKeyword(atoms[on[0] - 1], 'using')) return { on: readRange(source, atoms, on), end };
  if (core.shape !== 'group' || on[0] !== on[1] || affixes.length > 0) return refuseAtom(source, atoms[on[0]], 0);
  return { using: readNames(source, core.group), end };
}

function operandAt(source: Source, atoms: readonly Atom[], index: number): Operand {
  const atom = atoms[index];
  return atom?.kind === 'operand' ? atom : refuseAtom(source, atom, 0);
}

/** One table, derived table, table function or bracketed join, with its alias. */
export function readSource(source: Source, operand: Operand, aliasOperand?: Operand): FromNode {
  const { core, start } = operand;
  const affixes = [...operand.affixes, ...(aliasOperand?.affixes ?? [])];
  const has = (name: string) => affixes.some((affix) => affix.name === name);
  const admit = (...names: string[]): void => {
    const stray = affixes.find((affix) => !names.includes(affix.name));
    if (stray) throw new Unsupported(`"${stray.name}" on a table`, stray.start);
  };
  const common = {
    start,
    end: (aliasOperand ?? operand).end,
    ...readAlias(source, aliasOperand, core.shape === 'call'),
  };

  if (core.shape === 'name' && core.path.length <= 2) {
    admit('only', 'hint');
    const hint = affixes.find((affix) => affix.name === 'hint');
    if (hint && aliasOperand && hint.start < aliasOperand.start) refuseAtom(source, aliasOperand, 0);
    if (common.columnAliases && !source.syntax.features.has('whole-row-references'))
      refuseAtom(source, aliasOperand, 0);
    return {
      kind: 'table',
      path: core.path,
      only: has('only'),
      hints: hint && { start: hint.start, end: common.end },
      ...common,
    };
  }
  if (core.shape === 'call') {
    admit('lateral', 'with ordinality');
    return { kind: 'function', call: readCall(source, operand, core), ordinality: has('with ordinality'), ...common };
  }
  if (core.shape !== 'group' || core.group.text !== '(') return refuseAtom(source, operand, 0);
  if (holdsQuery(core.group)) {
    admit('lateral');
    return { kind: 'derived', query: readQueryIn(source, core.group), lateral: has('lateral'), ...common };
  }
  admit();
  if (aliasOperand) throw new Unsupported('an alias for a bracketed join', aliasOperand.start);
  const inner = deeper(source, () =>
    readTables(source, normalise(source, core.group.items, 'statement'), core.end - 1),
  );
  if (inner.kind !== 'join') throw new Unsupported('a single table in brackets', start, 'Remove the brackets.');
  return { ...inner, start, end: operand.end };
}

function readAlias(
  source: Source,
  operand: Operand | undefined,
  typed: boolean,
): { alias?: Name; columnAliases?: Name[] } {
  if (!operand) return {};
  const { core } = operand;
  if ((core.shape !== 'name' && core.shape !== 'call') || core.path.length > 1 || operand.start < core.start) {
    return refuseAtom(source, operand, 0);
  }
  return {
    alias: core.path[0],
    columnAliases: core.shape === 'call' ? readNames(source, core.group, typed) : undefined,
  };
}
