import type { Feature } from '../../syntax';
import type { Scanner } from '../scanner';

/** One normalisation: it recognises a construct, and leaves atoms that the skeleton's grammar can express. */
export interface Rule {
  /** Whether it applies right after an operand, where an operand is due, or in both places. */
  readonly after: 'operand' | 'separator' | 'any';
  readonly needs?: Feature;
  /** The spellings that can start it. Left out, it is tried on whatever no other rule took. */
  readonly starts?: readonly string[];
  /** Returns false, having consumed nothing, if the construct is not there after all. */
  readonly apply: (scan: Scanner, start: number) => boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export function words(list: string): string[] {
  return list.trim().split(/\s+/);
}

/** A rule that hands the first matching phrase to `emit`. */
export function phrases(
  after: Rule['after'],
  list: readonly string[],
  emit: (scan: Scanner, start: number, phrase: string) => boolean,
  needs?: Feature,
): Rule {
  return {
    after,
    needs,
    starts: list.map((phrase) => phrase.split(' ', 1).join()),
    apply: (scan, start) => {
      const phrase = scan.take(...list);
      return phrase !== undefined && emit(scan, start, phrase);
    },
  };
}
