import type { Name, ValueNode } from '../../tree';
import type { Scanner } from '../scanner';
import { type Rules, words } from './rule';
import { takeIntervalFields, takeLiteralType } from './types';

/**
 * Words that some engine reads as syntax where an operand is due. Taking one for a column would let
 * `exists (select from secret)` pass as a column with an alias, so unquoted they are refused.
 */
const RESERVED = new Set(
  words(`all and as asc between by case collate cross desc distinct distinctrow else except fetch for from group having
  in inner intersect into is join lateral limit natural not on only or order outer partition procedure returning select
  set table tablesample then union unique using variadic when where with`),
);
/** Those of them that are only ever a call when a bracket follows. */
const CALLABLE = new Set(['all']);

const LITERAL_TYPES = words(`date time timestamp timestamptz timetz interval json jsonb uuid text numeric decimal int
  integer bigint smallint real double boolean bool varchar char character bytea inet cidr point tsquery tsvector`);

function value(scan: Scanner, start: number, type: ValueNode['type'], text: string): true {
  return scan.operand({ shape: 'value', type, text, start, end: scan.end });
}

function mayBeName(scan: Scanner): boolean {
  const word = scan.word();
  // PostgreSQL takes nearly any keyword after `as`; the others raise a syntax error themselves.
  return scan.previous === 'as' || !RESERVED.has(word) || (CALLABLE.has(word) && scan.word(1) === '(');
}

/** Values, names, calls and brackets: what the skeleton shows as markers. */
export const OPERAND_RULES: Rules = {
  'typed-literal': {
    after: 'separator',
    needs: 'typed-literals',
    starts: LITERAL_TYPES,
    apply: (scan, start) => {
      const type = scan.word();
      // MySQL has three of these, and reads `text 'x'` as a column with an alias.
      const known = scan.has('literals-of-any-type') || ['date', 'time', 'timestamp'].includes(type);
      if (!known || scan.previous === 'as' || !takeLiteralType(scan)) return false;
      scan.at++;
      if (type === 'interval') takeIntervalFields(scan);
      return value(scan, start, 'typed', type);
    },
  },

  'array-literal': {
    after: 'separator',
    needs: 'arrays',
    starts: ['array', '['],
    apply: (scan, start) => {
      if (scan.word() === 'array' && scan.word(1) === '[') scan.at++;
      const group = scan.takeGroup('[');
      return group !== undefined && scan.operand({ shape: 'group', group, start, end: group.end });
    },
  },

  'value-word': {
    after: 'separator',
    apply: (scan, start) => {
      const word = scan.word();
      const tested = word === 'unknown' && scan.previous?.startsWith('is') && !scan.has('shadowable-booleans');
      if (!scan.source.syntax.valueWords.has(word) && !tested) return false;
      if (scan.previous === 'as' || scan.word(1) === '.' || scan.word(1) === '(') return false;
      scan.at++;
      return value(scan, start, 'word', word);
    },
  },

  literal: {
    after: 'any',
    apply: (scan, start) => {
      const item = scan.peek();
      if (item?.kind === 'string' && scan.previous === 'as' && scan.has('string-aliases')) {
        const name = scan.name(true);
        return scan.operand({ shape: 'name', path: [name], start, end: name.end });
      }
      if (
        item?.kind !== 'string' &&
        item?.kind !== 'number' &&
        item?.kind !== 'placeholder' &&
        item?.kind !== 'attribute'
      ) {
        return false;
      }
      scan.at++;
      return value(scan, start, item.kind, item.text);
    },
  },

  bracket: {
    after: 'any',
    starts: ['('],
    apply: (scan, start) => scan.operand({ shape: 'group', group: scan.group(), start, end: scan.end }),
  },

  name: {
    after: 'any',
    apply: (scan, start) => {
      if (!mayBeName(scan)) return false;
      const path: Name[] = [];
      do {
        if (scan.take('*')) return scan.operand({ shape: 'star', path, start, end: scan.end });
        path.push(scan.name());
      } while (scan.take('.'));
      if (scan.place === 'arguments' && scan.has('named-arguments') && path.length === 1 && scan.take('=>'))
        return true;
      const group = scan.takeGroup();
      const { end } = scan;
      return scan.operand(group ? { shape: 'call', path, group, start, end } : { shape: 'name', path, start, end });
    },
  },
};
