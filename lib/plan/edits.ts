import type { Clause, JoinNode, Span } from '../sql/tree';
import type { Part } from './template';

/** The order of insertions that meet at one offset: what closes an inner construct comes before what starts the next clause. */
export enum Rank {
  CloseOperand,
  CloseConjunct,
  CloseBrackets,
  CloseJoin,
  Label,
  Column,
  Where,
  GroupBy,
  Having,
  Lock,
  Returning,
  OpenClause,
  OpenBrackets,
  OpenConjunct,
  OpenOperand,
  Replacement,
}

/** A stretch of the text once more, as it stands when all edits have been made. */
export interface Copy extends Span {
  readonly kind: 'copy';
}

export type Insertion = readonly (Part | Copy)[];

interface Edit extends Span {
  readonly rank: Rank;
  readonly parts: Insertion;
}

/** Changes to a text, by offset. All else stays byte for byte: nothing is ever printed from a tree. */
export class Edits {
  private sorted = true;

  constructor(
    readonly text: string,
    private readonly edits: Edit[] = [],
  ) {}

  insert(at: number, rank: Rank, parts: Insertion): void {
    this.edits.push({ start: at, end: at, rank, parts });
    this.sorted = false;
  }

  replace({ start, end }: Span, parts: readonly Part[]): void {
    this.edits.push({ start, end, rank: Rank.Replacement, parts });
    this.sorted = false;
  }

  copy(): Edits {
    return new Edits(this.text, [...this.inOrder()]);
  }

  original({ start, end }: Span): string {
    return this.text.slice(start, end);
  }

  /** A stretch of the text with its edits, less the insertions at its end from `until` on, and those at its start before `since`. A replacement swallows the edits inside it. */
  render(
    { start, end }: Span = { start: 0, end: this.text.length },
    until = Rank.OpenClause,
    since = Rank.CloseOperand,
  ): Part[] {
    const parts: Part[] = [];
    let reached = start;
    for (const edit of this.from(start, end)) {
      if (edit.start < reached || edit.end > end || (edit.start === end && edit.rank >= until)) continue;
      if (edit.start === start && edit.rank < since) continue;
      parts.push(this.text.slice(reached, edit.start));
      for (const part of edit.parts) {
        if (typeof part === 'string' || part.kind !== 'copy') parts.push(part);
        else for (const each of this.render(part, Rank.CloseConjunct, Rank.OpenOperand)) parts.push(each);
      }
      reached = edit.end;
    }
    parts.push(this.text.slice(reached, end));
    return parts;
  }

  insertsAt(at: number, rank: Rank): boolean {
    return this.from(at, at).some((edit) => edit.rank === rank);
  }

  /** How many edits start inside a stretch, its two ends aside. */
  countInside({ start, end }: Span): number {
    return this.from(start + 1, end - 1).length;
  }

  private from(start: number, end: number): Edit[] {
    const edits = this.inOrder();
    const firstAt = (offset: number): number => {
      let [low, high] = [0, edits.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if ((edits[middle]?.start ?? 0) < offset) low = middle + 1;
        else high = middle;
      }
      return low;
    };
    return edits.slice(firstAt(start), firstAt(end + 1));
  }

  private inOrder(): Edit[] {
    if (!this.sorted) this.edits.sort((a, b) => a.start - b.start || a.rank - b.rank || b.end - a.end);
    this.sorted = true;
    return this.edits;
  }
}

/** A space, if a word follows at once. */
export function gapAt({ text }: Edits, at: number): string {
  return /[^\s),;]/.test(text.charAt(at)) ? ' ' : '';
}

/** Has a clause, which may be missing, hold these conditions too. */
export function addConditions(
  edits: Edits,
  clause: Clause | JoinNode,
  keyword: 'where' | 'having' | 'on',
  conditions: readonly Insertion[],
): void {
  const existing = 'kind' in clause ? clause.on : clause.condition;
  const rank = keyword === 'on' ? Rank.CloseJoin : keyword === 'where' ? Rank.Where : Rank.Having;
  const added = conditions.flatMap((condition, index) => (index === 0 ? condition : [' and ', ...condition]));
  if (existing) edits.insert(existing.start, Rank.OpenClause, ['(']);
  const at = existing?.end ?? clause.end;
  edits.insert(at, rank, [existing ? ') and ' : ` ${keyword} `, ...added, gapAt(edits, at)]);
}
