import { Unsupported } from '../../refusal';
import { spelling } from '../brackets';
import type { Scanner } from '../scanner';
import { phrases, type Rules, words } from './rule';
import { INTERVAL_UNITS, takeType } from './types';

const NEGATABLE = ['like', 'ilike', 'similar to', 'regexp', 'rlike', 'glob', 'match', 'in', 'between'];
const PREFIXES = new Set(['-', '+', '~', '!', '@', '|/', '||/', '!!']);

function requireKnown(scan: Scanner, symbol: string, start: number): void {
  if (scan.source.syntax.operators.has(symbol)) return;
  const advice =
    'If there is one, and it is safe for any user, list it or its extension under "functions" in the policy file.';
  throw new Unsupported(`the operator "${symbol}"`, start, advice);
}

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

  // Spelled so, even `=` binds like any other operator, and is not known to be the harmless one.
  'qualified-operator': {
    after: 'operand',
    needs: 'defined-operators',
    starts: ['operator'],
    apply: (scan, start) => {
      const group = scan.peek(1);
      const symbol = group?.kind === 'group' ? group.items.at(-1) : undefined;
      if (group?.kind !== 'group' || symbol?.kind !== 'operator') return false;
      const [schema, dot, ...rest] = group.items.slice(0, -1);
      if (schema && (schema.kind === 'group' || spelling(dot) !== '.' || rest.length > 0)) scan.refuse();
      requireKnown(scan, symbol.text, symbol.start);
      scan.at += 2;
      return scan.operator(start, `operator(${symbol.text})`);
    },
  },

  'symbol-operator': {
    after: 'any',
    apply: (scan, start) => {
      const name = scan.word();
      const { operators, logicalOperators } = scan.source.syntax;
      if (scan.peek()?.kind !== 'operator' || (name === '*' && !scan.last)) return false;
      if (scan.last && scan.has('defined-operators')) requireKnown(scan, name, start);
      if (!operators.has(name) || (!scan.last && !PREFIXES.has(name))) scan.refuse();
      scan.at++;
      return scan.last ? scan.operator(start, logicalOperators[name] ?? name) : scan.prefix(start, name);
    },
  },
};
