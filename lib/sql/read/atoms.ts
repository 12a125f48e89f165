import type { JoinType, Name, Span, ValueNode } from '../tree';
import type { Group } from './brackets';

/** What the rules make of one level of tokens: operands, the operators between them, and clause keywords. */
export type Atom = Keyword | Operator | Operand;

export interface Keyword extends Span {
  readonly kind: 'keyword';
  /** One spelling for all that mean the same, such as `join` or `order by`. */
  readonly word: string;
  /** The words as they stood, for keywords that take modifiers. */
  readonly words: readonly string[];
  readonly group?: Group;
  readonly join?: { readonly type: JoinType; readonly natural: boolean };
}

export interface Operator extends Span {
  readonly kind: 'operator';
  readonly name: string;
}

export type Core = Span &
  (
    | { readonly shape: 'name' | 'star'; readonly path: readonly Name[] }
    | { readonly shape: 'call'; readonly path: readonly Name[]; readonly group: Group }
    | { readonly shape: 'group'; readonly group: Group }
    | { readonly shape: 'case'; readonly atoms: readonly Atom[] }
    | { readonly shape: 'value'; readonly type: ValueNode['type']; readonly text: string }
  );

/** A prefix or suffix that the skeleton does not show, such as `not`, `::int`, `over (…)` or an index hint. */
export interface Affix extends Span {
  readonly name: string;
  readonly group?: Group;
}

export interface Operand {
  readonly kind: 'operand';
  readonly core: Core;
  readonly affixes: Affix[];
  readonly start: number;
  end: number;
}

export function isKeyword(atom: Atom | undefined, ...words: string[]): atom is Keyword & { word: string } {
  return atom?.kind === 'keyword' && words.includes(atom.word);
}
