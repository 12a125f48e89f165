import { Unsupported } from '../../refusal';
import { phrases, type Rules, words } from './rule';
import { INTERVAL_UNITS, takeType } from './types';

const NEGATABLE = ['like', 'ilike', 'similar to', 'regexp', 'rlike', 'glob', 'match', 'in', 'between'];
const PREFIXES = new Set(['-', '+', '~', '!', '@', '|/', '||/', '!!']);

/** Infix operators become one kind of atom; prefixes and suffixes fold into their operand. */
export const OPERATOR_RULES: Rules = {
  logical: phrases('operand', ['and', 'or'], (scan, start, word) => {
    if (word === 'or' || scan.waiting.between === 0) return scan.operator(start, word);
    scan.waiting.between--;
    return scan.operator(start, 'between and');
  }),

  is: phrases('operand', ['is not distinct from', 'is distinct from', 'is not', 'is'], (scan, start, phrase) =>
    scan.operator(start, phrase),
  ),

  'null-test': phrases(
    'operand',
    ['isnull', 'notnull'],
    (scan, start, word) => scan.suffix(start, word),
    'null-test-words',
  ),

  'word-operator': {
    after: 'operand',
    starts: words(
      'not like ilike similar regexp rlike glob match in between escape div mod xor overlaps sounds at member',
    ),
    apply: (scan, start) => {
      const negated = scan.word() === 'not';
      if (!scan.source.syntax.wordOperators.has(scan.word(negated ? 1 : 0))) return false;
      const name = negated
        ? scan.take(...NEGATABLE.map((phrase) => `not ${phrase}`))
        : scan.take(
            ...NEGATABLE,
            'escape',
            'div',
            'mod',
            'xor',
            'overlaps',
            'sounds like',
            'at time zone',
            'member of',
          );
      if (name === undefined) return false;
      if (name.endsWith('between')) {
        scan.waiting.between++;
        if (scan.has('symmetric-between')) scan.take('symmetric', 'asymmetric');
      }
      // SQLite reads `x in secret` and `x in 'secret'` as a whole table.
      if ((name === 'in' || name === 'not in') && scan.word() !== '(')
        throw new Unsupported('"in" without brackets', start);
      return scan.operator(start, name);
    },
  },

  not: phrases('separator', ['not'], (scan, start) => scan.prefix(start, 'not')),

  binary: phrases('separator', ['binary'], (scan, start) => scan.prefix(start, 'binary'), 'interval-expressions'),

  collate: phrases('operand', ['collate'], (scan, start) => {
    do scan.name(true);
    while (scan.take('.'));
    return scan.suffix(start, 'collate');
  }),

  'postfix-cast': phrases(
    'operand',
    ['::'],
    (scan, start) => {
      takeType(scan);
      return scan.suffix(start, 'cast');
    },
    'postfix-casts',
  ),

  subscript: {
    after: 'operand',
    needs: 'arrays',
    starts: ['['],
    apply: (scan, start) => scan.suffix(start, 'subscript', scan.takeGroup('[')),
  },

  slice: {
    after: 'any',
    needs: 'arrays',
    starts: [':'],
    apply: (scan, start) => {
      if (scan.place !== 'expressions') return false;
      scan.at++;
      return !scan.last || !scan.peek() || scan.keyword(start, ',');
    },
  },

  // PostgreSQL reads `(x).f` as the call `f(x)` when there is no such field, so the name is kept for vetting.
  field: phrases('operand', ['.'], (scan, start) => scan.suffix(start, `.${scan.name().text}`), 'whole-row-references'),

  interval: phrases(
    'separator',
    ['interval'],
    (scan, start) => {
      scan.waiting.interval++;
      return scan.prefix(start, 'interval');
    },
    'interval-expressions',
  ),

  'interval-unit': {
    after: 'operand',
    needs: 'interval-expressions',
    starts: INTERVAL_UNITS,
    apply: (scan, start) => {
      if (scan.waiting.interval === 0) return false;
      scan.waiting.interval--;
      scan.at++;
      return scan.suffix(start, 'interval');
    },
  },

  'symbol-operator': {
    after: 'any',
    apply: (scan, start) => {
      const name = scan.word();
      const { operators, logicalOperators } = scan.source.syntax;
      if (scan.peek()?.kind !== 'operator' || (name === '*' && !scan.last)) return false;
      if (!operators.has(name) || (!scan.last && !PREFIXES.has(name))) scan.refuse();
      scan.at++;
      return scan.last ? scan.operator(start, logicalOperators[name] ?? name) : scan.prefix(start, name);
    },
  },
};
