import { limitExceeded } from '../../common/limits';
import type { Atom } from './atoms';
import type { Item } from './brackets';
import { CALL_RULES } from './rules/calls';
import { CLAUSE_RULES } from './rules/clauses';
import { OPERAND_RULES } from './rules/operands';
import { OPERATOR_RULES } from './rules/operators';
import type { Rule, Rules } from './rules/rule';
import { WRITE_RULES } from './rules/writes';
import { type Place, Scanner, type Source } from './scanner';

/** `case … end` is a bracket spelled in words. Only the rules can find its end, as `end` can be a column too. */
const CASE_RULES: Rules = {
  case: {
    after: 'separator',
    starts: ['case'],
    apply: (scan, start) => {
      if (scan.previous === 'as') return false;
      const inner = new Scanner(scan.source, scan.items, 'case', scan.at + 1);
      inner.take('when');
      deeper(scan.source, () => {
        while (!(inner.last && inner.take('end'))) step(inner);
      });
      scan.at = inner.at;
      return scan.operand({ shape: 'case', atoms: inner.atoms, start, end: scan.end });
    },
  },
  'case-branch': {
    after: 'operand',
    starts: ['when', 'then', 'else'],
    apply: (scan, start) =>
      scan.place === 'case' && scan.take('when', 'then', 'else') !== undefined && scan.keyword(start, ','),
  },
};

/** All normalisations, in the order in which they are tried. */
export const RULES: Rules = {
  ...CASE_RULES,
  ...CALL_RULES,
  ...WRITE_RULES,
  ...CLAUSE_RULES,
  ...OPERATOR_RULES,
  ...OPERAND_RULES,
};

const GENERAL = Object.values(RULES).filter((rule) => !rule.starts);
const BY_START = new Map<string, Rule[]>(
  Object.values(RULES)
    .flatMap((rule) => rule.starts ?? [])
    .map((start) => [start, [...Object.values(RULES).filter((rule) => rule.starts?.includes(start)), ...GENERAL]]),
);

/** Keywords that end their clause, so that what follows is read as after an operand. */
const TRAILERS = new Set<string | undefined>(['with rollup', 'lock', 'fetch one']);

function step(scan: Scanner): void {
  const after = scan.last || TRAILERS.has(scan.previous) ? 'operand' : 'separator';
  const start = scan.start;
  for (const rule of BY_START.get(scan.word()) ?? GENERAL) {
    if (
      (rule.after === after || rule.after === 'any') &&
      (!rule.needs || scan.has(rule.needs)) &&
      rule.apply(scan, start)
    )
      return;
  }
  scan.refuse();
}

/** Turns one level of tokens into atoms. */
export function normalise(source: Source, items: readonly Item[], place: Place): Atom[] {
  const scan = new Scanner(source, items, place);
  while (scan.peek()) step(scan);
  scan.settle();
  return scan.atoms;
}

/** Counts a level of nesting around `read`. */
export function deeper<T>(source: Source, read: () => T): T {
  if (++source.depth > source.limits.nesting) throw limitExceeded('nesting', source.limits, 'levels of nesting');
  const result = read();
  source.depth--;
  return result;
}
