import { ROWS_FROM } from '../../tree';
import { isKeyword } from '../atoms';
import type { Scanner } from '../scanner';
import { phrases, type Rule, type Rules, words } from './rule';
import { takeTypeToEnd } from './types';

const FRAME_BOUNDS = ['unbounded preceding', 'unbounded following', 'current row'];

/** Limits a rule to one place. */
function within(place: Scanner['place'], rule: Rule): Rule {
  return { ...rule, apply: (scan, start) => scan.place === place && rule.apply(scan, start) };
}

/** A keyword inside a call only parts one expression from the next. */
function part(scan: Scanner, start: number): true {
  return !scan.last || !scan.peek() || scan.keyword(start, ',');
}

/** Reads the brackets after the words just consumed as a call of a function with this name. */
function callOf(scan: Scanner, start: number, text: string): true {
  const path = [{ text, quoted: false, start, end: scan.end }];
  return scan.operand({ shape: 'call', path, group: scan.group(), start, end: scan.end });
}

/** What follows a call, and the keywords that some calls and all windows have inside their brackets. */
export const CALL_RULES: Rules = {
  'value-function': {
    after: 'separator',
    needs: 'value-function',
    starts: ['value'],
    apply: (scan, start) => {
      // After `as` or `insert` it is a name, with its columns.
      if (scan.word(1) !== '(' || ['as', 'insert', 'with'].includes(scan.previous ?? '')) return false;
      scan.at++;
      return callOf(scan, start, 'values');
    },
  },

  'rows-from': {
    after: 'separator',
    needs: 'rows-from',
    starts: ['rows'],
    apply: (scan, start) => {
      // In a select list it is a column, before a derived table.
      const clause = scan.atoms.findLast((atom) => isKeyword(atom, 'select', 'from', 'using'));
      if (!isKeyword(clause, 'from', 'using') || scan.word(2) !== '(' || !scan.take(ROWS_FROM)) return false;
      return callOf(scan, start, ROWS_FROM);
    },
  },

  'call-clause': {
    after: 'operand',
    starts: words('filter within against over ignore respect'),
    apply: (scan, start) => {
      if (scan.last?.core.shape !== 'call') return false;
      if (scan.take('ignore nulls', 'respect nulls')) return scan.suffix(start, 'over');
      const bracketed = scan.word(scan.word() === 'within' ? 2 : 1) === '(';
      const clause = bracketed ? scan.take('filter', 'within group', 'against', 'over') : scan.take('over');
      if (clause === undefined) return false;
      if (!bracketed) scan.name();
      return scan.suffix(start, clause, bracketed ? scan.group() : undefined);
    },
  },

  'argument-keyword': within(
    'arguments',
    phrases('operand', ['from', 'for', 'placing', 'separator', 'limit', 'offset'], part),
  ),

  'argument-opening': within('arguments', {
    after: 'any',
    starts: words('where order from'),
    apply: (scan, start) =>
      (scan.word() === 'order' || scan.atoms.length === 0) &&
      scan.take('where', 'order by', 'from') !== undefined &&
      part(scan, start),
  }),

  'search-mode': within(
    'arguments',
    phrases('operand', ['in boolean mode', 'in natural language mode'], () => true, 'search-modes'),
  ),

  'position-in': within('arguments', {
    after: 'operand',
    starts: ['in'],
    apply: (scan, start) => scan.word(1) !== '(' && scan.take('in') !== undefined && part(scan, start),
  }),

  'cast-type': within(
    'arguments',
    phrases('operand', ['as', 'using'], (scan) => {
      takeTypeToEnd(scan);
      return true;
    }),
  ),

  'window-clause': within('window', phrases('any', ['partition by', 'order by'], part)),

  'window-frame': within(
    'window',
    phrases('any', ['rows', 'range', 'groups'], (scan, start) => {
      // After `order by` these words are columns.
      if (!scan.last && scan.at > 1) {
        scan.at--;
        return false;
      }
      scan.take('between');
      return takeBounds(scan, start);
    }),
  ),

  'frame-offset': within('window', phrases('operand', ['preceding', 'following'], takeBounds)),
};

/** Consumes the fixed bounds of a frame, up to its end or to an offset, which is an expression. */
function takeBounds(scan: Scanner, start: number): true {
  scan.takeAll('and', ...FRAME_BOUNDS, 'exclude current row', 'exclude group', 'exclude ties', 'exclude no others');
  return part(scan, start);
}
