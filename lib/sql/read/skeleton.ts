import { LRUCache } from 'lru-cache';
import { Parser } from 'node-sql-parser/build/mariadb';
import { type Atom, isKeyword } from './atoms';
import { refuseAtom, type Source } from './scanner';

/**
 * The edge to node-sql-parser. It parses a skeleton in which every operand is a marker, and its tree says what
 * each marker is: a selected expression, a table, an alias, a join condition, and so on. The rules have
 * taken out what differs between engines, so one grammar serves all three.
 */

/** The first and the last atom of an expression. */
export type Range = readonly [first: number, last: number];

export interface Outline {
  readonly items: readonly { readonly range: Range; readonly alias?: number }[];
  readonly from: readonly { readonly source: number; readonly alias?: number; readonly on?: Range }[];
  readonly where?: Range;
  readonly groupBy: readonly Range[];
  readonly having?: Range;
}

interface RawExpression {
  readonly type: string;
  readonly column?: unknown;
  readonly left?: RawExpression;
  readonly right?: RawExpression;
}

interface RawSelect {
  readonly columns: readonly { readonly expr: RawExpression; readonly as: string | null }[];
  readonly from:
    readonly { readonly table: string; readonly as: string | null; readonly on?: RawExpression | null }[] | null;
  readonly where: RawExpression | null;
  readonly groupby: { readonly columns: readonly RawExpression[] } | null;
  readonly having: RawExpression | null;
}

/** A chain of more operands than this shows only its two ends: the parser's time per operand is what a long `or` costs. */
const LONGEST_CHAIN = 2;
const SHOWN = new Set([',', 'as', 'from', 'join', 'on', 'using', 'where', 'group by', 'having']);

const HEADS = { select: 'select ', from: 'select * from ', clauses: 'select * ' };

const parser = new Parser();
const outlines = new LRUCache<string, Outline>({ maxSize: 200_000, sizeCalculation: (_, skeleton) => skeleton.length });

/** Parses a selected expression, a list of tables, or the clauses of a select from `from` on. */
export function outline(
  source: Source,
  atoms: readonly Atom[],
  end: number,
  opening: keyof typeof HEADS = 'select',
): Outline {
  const shown = shownAtoms(source, atoms);
  const head = HEADS[opening];
  let clause: string = opening;
  const words = shown.map(([index, atom]) => {
    if (atom.kind !== 'keyword') return atom.kind === 'operand' ? `m${index}` : '=';
    if (isKeyword(atom, 'from', 'where', 'group by', 'having')) clause = atom.word;
    // The grammar misreads a comma after a join, and has no markers in `using`. The atoms keep the difference.
    if (atom.word === ',' && clause === 'from') return 'join';
    return atom.word === 'using' ? 'on' : atom.word;
  });
  const skeleton = head + words.join(' ');

  let result = outlines.get(skeleton);
  if (!result) {
    const refuseAt = (offset: number): never => {
      let reached = head.length;
      return refuseAtom(source, shown[words.findIndex((word) => (reached += word.length + 1) > offset)]?.[1], end);
    };
    const markers = shown.flatMap(([index, atom]) => (atom.kind === 'operand' ? [index] : []));
    result = convert(parse(skeleton, refuseAt), opening, markers, (index) => refuseAtom(source, atoms[index], end));
    outlines.set(skeleton, result);
  }
  return result;
}

function shownAtoms(source: Source, atoms: readonly Atom[]): [number, Atom][] {
  const shown: [number, Atom][] = [];
  let chain = 0;
  for (const [index, atom] of atoms.entries()) {
    if (atom.kind === 'keyword' && !SHOWN.has(atom.word)) refuseAtom(source, atom, atom.start);
    if (atom.kind === 'operand') {
      chain = atoms[index - 1]?.kind === 'operator' && atoms[index - 2]?.kind === 'operand' ? chain + 1 : 1;
      if (chain > LONGEST_CHAIN) shown.length -= 2;
    }
    shown.push([index, atom]);
  }
  return shown;
}

function parse(skeleton: string, refuseAt: (offset: number) => never): RawSelect {
  try {
    return parser.astify(skeleton, { database: 'mariadb' }) as unknown as RawSelect;
  } catch (error) {
    return refuseAt((error as { location?: { start: { offset: number } } }).location?.start.offset ?? 0);
  }
}

/** Every marker must turn up in the tree once, in order, and in a kind of node that is known here. */
function convert(
  raw: RawSelect,
  opening: string,
  markers: readonly number[],
  refuse: (index: number) => never,
): Outline {
  let seen = 0;
  const marker = (name: unknown): number => {
    const index = markers[seen++] ?? -1;
    return name === `m${index}` ? index : refuse(index);
  };
  const range = (node: RawExpression | undefined): Range => {
    if (node?.type === 'binary_expr') return [range(node.left)[0], range(node.right)[1]];
    const index = marker(node?.type === 'column_ref' ? node.column : undefined);
    return [index, index];
  };
  const alias = (name: string | null) => (name === null ? undefined : marker(name));
  const optional = (node: RawExpression | null | undefined) => (node ? range(node) : undefined);

  const result: Outline = {
    items: opening === 'select' ? raw.columns.map((item) => ({ range: range(item.expr), alias: alias(item.as) })) : [],
    from: (raw.from ?? []).map((entry) => ({
      source: marker(entry.table),
      alias: alias(entry.as),
      on: optional(entry.on),
    })),
    where: optional(raw.where),
    groupBy: (raw.groupby?.columns ?? []).map(range),
    having: optional(raw.having),
  };
  return seen === markers.length ? result : refuse(markers[seen] ?? -1);
}
