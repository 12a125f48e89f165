import { type Atom, isKeyword, type Keyword, type Operand } from './atoms';
import { refuseAtom, type Source } from './scanner';

/** Walks the atoms of a statement from one clause keyword to the next. */
export class ClauseReader {
  private at = 0;

  constructor(
    readonly source: Source,
    private readonly atoms: readonly Atom[],
    /** Where the statement's text ends. */
    readonly limit: number,
  ) {}

  get next(): Atom | undefined {
    return this.atoms[this.at];
  }

  get start(): number {
    return this.next?.start ?? this.limit;
  }

  /** The end of what was last consumed. */
  get end(): number {
    return this.atoms[this.at - 1]?.end ?? this.start;
  }

  take(...words: string[]): Keyword | undefined {
    const atom = this.next;
    if (!isKeyword(atom, ...words)) return undefined;
    this.at++;
    return atom;
  }

  expect(word: string): Keyword {
    return this.take(word) ?? this.refuse();
  }

  operand(): Operand {
    const atom = this.next;
    if (atom?.kind !== 'operand') return this.refuse();
    this.at++;
    return atom;
  }

  /** Consumes atoms up to the first keyword that is not one of these. */
  span(...through: string[]): Atom[] {
    const from = this.at;
    while (this.next && (this.next.kind !== 'keyword' || through.includes(this.next.word))) this.at++;
    return this.at > from ? this.atoms.slice(from, this.at) : this.refuse();
  }

  finish(): void {
    if (this.next) this.refuse();
  }

  refuse(): never {
    return refuseAtom(this.source, this.next, this.limit);
  }
}
