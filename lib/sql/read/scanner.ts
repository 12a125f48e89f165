import type { Limits } from '../../common/limits';
import { Unsupported } from '../refusal';
import type { Feature, Syntax } from '../syntax';
import type { Name } from '../tree';
import type { Affix, Atom, Core, Keyword, Operand } from './atoms';
import { type Group, type Item, spelling } from './brackets';
import { unquote } from './lexer';

/** What every step of parsing one statement shares. */
export interface Source {
  readonly sql: string;
  readonly syntax: Syntax;
  readonly limits: Limits;
  /** The `case` expressions and brackets that are open. */
  depth: number;
}

/** Where a level of tokens stands. Some words are syntax only in one of these places. */
export type Place = 'statement' | 'expressions' | 'arguments' | 'window' | 'case';

/** Names that start like this are the rewriter's own. */
export const RESERVED_PREFIX = 'estrela__';

/** A cursor over one level of tokens, and the atoms made of them so far. */
export class Scanner {
  readonly atoms: Atom[] = [];
  /** `between` operators that wait for their `and`, and `interval` prefixes that wait for their unit. */
  readonly waiting = { between: 0, interval: 0 };
  private prefixes: Affix[] = [];

  constructor(
    readonly source: Source,
    readonly items: readonly Item[],
    readonly place: Place,
    public at = 0,
  ) {}

  /** The operand just read. After one, a word is never a column; anywhere else, it is one unless a rule knows it. */
  get last(): Operand | undefined {
    const atom = this.atoms.at(-1);
    return atom?.kind === 'operand' && this.prefixes.length === 0 ? atom : undefined;
  }

  /** The keyword, operator or prefix just read. */
  get previous(): string | undefined {
    const atom = this.atoms.at(-1);
    if (this.prefixes.length > 0) return this.prefixes.at(-1)?.name;
    return atom?.kind === 'keyword' ? atom.word : atom?.kind === 'operator' ? atom.name : undefined;
  }

  /** The end of what was last consumed. */
  get end(): number {
    return this.items[this.at - 1]?.end ?? 0;
  }

  get start(): number {
    return this.peek()?.start ?? this.end;
  }

  has(feature: Feature): boolean {
    return this.source.syntax.features.has(feature);
  }

  peek(ahead = 0): Item | undefined {
    return this.items[this.at + ahead];
  }

  word(ahead = 0): string {
    return spelling(this.peek(ahead));
  }

  /** Consumes the first of these phrases that comes next, and returns it. */
  take(...phrases: string[]): string | undefined {
    const next = this.word();
    for (const phrase of next === '' ? [] : phrases) {
      if (!phrase.startsWith(next)) continue;
      const words = phrase.split(' ');
      if (words.every((word, ahead) => this.word(ahead) === word)) {
        this.at += words.length;
        return phrase;
      }
    }
    return undefined;
  }

  /** Consumes these phrases in any order and number. */
  takeAll(...phrases: string[]): string[] {
    const taken: string[] = [];
    for (let phrase; (phrase = this.take(...phrases));) taken.push(phrase);
    return taken;
  }

  takeGroup(bracket = '('): Group | undefined {
    const item = this.peek();
    if (item?.kind !== 'group' || item.text !== bracket) return undefined;
    this.at++;
    return item;
  }

  group(): Group {
    return this.takeGroup() ?? this.refuse();
  }

  /** Consumes an identifier. `strings` admits the `'name'` that some engines take for an alias. */
  name(strings = false): Name {
    const item = this.peek();
    const { sql, syntax } = this.source;
    const asString = strings && item?.kind === 'string' && /^['"][^\\]*$/.test(item.text);
    if (item?.kind !== 'word' && item?.kind !== 'quoted' && !asString) return this.refuse();
    const quoted = item.kind !== 'word';
    const written = sql.slice(item.start, item.end);
    const text = syntax.storedName(quoted ? unquote(written) : written, quoted);
    if (text === undefined || text.toLowerCase().includes(RESERVED_PREFIX)) {
      throw new Unsupported(`the name ${written.slice(0, 80)}`, item.start, 'Choose another name.');
    }
    this.at++;
    return { text, quoted, start: item.start, end: item.end };
  }

  keyword(start: number, word: string, details: Partial<Pick<Keyword, 'words' | 'group' | 'join'>> = {}): true {
    return this.separate({ kind: 'keyword', word, words: [word], start, end: this.end, ...details });
  }

  operator(start: number, name: string): true {
    return this.separate({ kind: 'operator', name, start, end: this.end });
  }

  operand(core: Core): true {
    const start = this.prefixes[0]?.start ?? core.start;
    this.atoms.push({ kind: 'operand', core, affixes: this.prefixes, start, end: core.end });
    this.prefixes = [];
    return true;
  }

  prefix(start: number, name: string): true {
    this.prefixes.push({ name, start, end: this.end });
    return true;
  }

  suffix(start: number, name: string, group?: Group): true {
    const operand = this.last ?? this.refuse();
    operand.affixes.push({ name, start, end: this.end, group });
    operand.end = this.end;
    return true;
  }

  /** Refuses a prefix that nothing follows. */
  settle(): void {
    const [prefix] = this.prefixes;
    if (prefix) throw new Unsupported(`"${prefix.name}" without an operand`, prefix.start);
  }

  refuse(): never {
    const item = this.peek();
    throw new Unsupported(item ? describe(item) : 'an unfinished construct', this.start);
  }

  private separate(atom: Atom): true {
    this.settle();
    this.atoms.push(atom);
    return true;
  }
}

/** Names an item without repeating a value, which may be anybody's data. */
function describe(item: Item): string {
  return spelling(item) === ''
    ? `a ${item.kind === 'quoted' ? 'quoted name' : item.kind}`
    : `"${item.text.slice(0, 80)}"`;
}

/** Refuses an atom that stands where it cannot. */
export function refuseAtom(source: Source, atom: Atom | undefined, fallback: number): never {
  if (!atom) throw new Unsupported('an unfinished construct', fallback);
  const literal = atom.kind === 'operand' && atom.core.shape === 'value';
  const word = /^(?:[\w$.]+|`[^`]*`|[^\w\s'"$]+)/.exec(
    source.sql.slice(atom.start, Math.min(atom.end, atom.start + 80)),
  );
  throw new Unsupported(literal ? 'a value' : word ? `"${word[0]}"` : 'a quoted name', atom.start);
}
