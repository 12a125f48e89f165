import type { Scanner } from '../scanner';
import { phrases, type Rules, words } from './rule';

const MYSQL_MODIFIERS = words('low_priority high_priority quick ignore');
const CONFLICT_CLAUSES = ['or replace', 'or ignore', 'or abort'];

/** A statement's verb comes first, or after the last bracket of its `with`. */
function verbIsDue(scan: Scanner): boolean {
  return scan.place === 'statement' && (scan.atoms.length === 0 || scan.last?.core.shape === 'group');
}

/** The keywords of `insert`, `update` and `delete`. */
export const WRITE_RULES: Rules = {
  'write-verb': {
    after: 'any',
    starts: words('insert replace update delete'),
    apply: (scan, start) => {
      if (!verbIsDue(scan)) return false;
      const verb = scan.take('insert', 'replace', 'update', 'delete') ?? '';
      const modifiers = scan.takeAll(...(scan.has('multi-table-writes') ? MYSQL_MODIFIERS : CONFLICT_CLAUSES));
      const inserts = verb === 'insert' || verb === 'replace';
      scan.keyword(start, inserts ? 'insert' : verb, { words: [verb, ...modifiers] });
      const next = scan.start;
      if (inserts && !scan.take('into') && !scan.has('multi-table-writes')) scan.refuse();
      return verb === 'delete' && scan.take('from') ? scan.keyword(next, 'from') : true;
    },
  },

  'write-keyword': phrases(
    'operand',
    ['set', 'default values', 'on duplicate key update', 'do update set', 'do nothing'],
    (scan, start, phrase) => scan.keyword(start, phrase),
  ),

  returning: phrases('any', ['returning'], (scan, start) => scan.keyword(start, 'returning')),

  overriding: phrases('operand', ['overriding system value', 'overriding user value'], (scan, start, phrase) =>
    scan.keyword(start, phrase),
  ),

  'on-conflict': {
    after: 'any',
    starts: ['on'],
    apply: (scan, start) => {
      // Anything else after these two words is a join on a column named `conflict`.
      if (!['(', 'do', 'on'].includes(scan.word(2)) || !scan.take('on conflict')) return false;
      if (scan.take('on constraint')) scan.name();
      scan.keyword(start, 'on conflict', { group: scan.takeGroup() });
      const next = scan.start;
      return scan.keyword(next, scan.take('where', 'do nothing', 'do update set') ?? scan.refuse());
    },
  },
};
