import type { JoinType } from '../../tree';
import type { Scanner } from '../scanner';
import { phrases, type Rules, words } from './rule';

const keyword = (scan: Scanner, start: number, phrase: string) => scan.keyword(start, phrase);
const suffix = (scan: Scanner, start: number, phrase: string) => scan.suffix(start, phrase);
const prefix = (scan: Scanner, start: number, phrase: string) => scan.prefix(start, phrase);

const SELECT_MODIFIERS = words(`all distinct distinctrow high_priority straight_join sql_small_result sql_big_result
  sql_buffer_result sql_cache sql_no_cache sql_calc_found_rows`);

/** The keywords of a query, and what surrounds the tables in its `from`. */
export const CLAUSE_RULES: Rules = {
  comma: phrases('any', [','], keyword),

  select: phrases('any', ['select'], (scan, start) => {
    if (scan.has('distinct-on') && scan.take('distinct on'))
      return scan.keyword(start, 'select', { group: scan.group() });
    const modifiers = scan.has('select-modifiers')
      ? scan.takeAll(...SELECT_MODIFIERS)
      : [scan.take('all', 'distinct') ?? 'all'];
    return scan.keyword(start, 'select', { words: modifiers });
  }),

  with: {
    after: 'any',
    starts: ['with'],
    apply: (scan, start) => {
      const trailer = scan.last && scan.take('with rollup', 'with ordinality');
      if (trailer) return trailer === 'with rollup' ? scan.keyword(start, trailer) : scan.suffix(start, trailer);
      return scan.keyword(start, 'with', { words: [scan.take('with recursive', 'with') ?? ''] });
    },
  },

  'values-list': {
    after: 'any',
    starts: ['values'],
    // Where an operand is due inside a statement, this is MySQL's function `values(column)`.
    apply: (scan, start) =>
      scan.place === 'statement' &&
      [undefined, 'set operation', 'overriding system value'].includes(scan.previous) &&
      scan.keyword(start, scan.take('values') ?? ''),
  },

  'clause-keyword': phrases(
    'operand',
    ['from', 'where', 'group by', 'having', 'window', 'limit', 'offset', 'on', 'using'],
    keyword,
  ),

  'order-by': phrases('any', ['order by'], keyword),

  alias: phrases('operand', ['as'], (scan, start) => {
    if (scan.word(scan.word() === 'not' ? 2 : 1) === '(') scan.take('materialized', 'not materialized');
    return scan.keyword(start, 'as');
  }),

  'set-operation': phrases('operand', ['union', 'intersect', 'except'], (scan, start) => {
    scan.take('all', 'distinct');
    return scan.keyword(start, 'set operation');
  }),

  'sort-order': phrases('operand', ['asc', 'desc', 'nulls first', 'nulls last'], (scan, start) =>
    scan.suffix(start, 'sort order'),
  ),

  'offset-rows': {
    after: 'operand',
    starts: ['row', 'rows'],
    apply: (scan, start) => {
      const before = scan.atoms.at(-2);
      if (before?.kind !== 'keyword' || (before.word !== 'offset' && before.word !== 'fetch')) return false;
      scan.take('row', 'rows');
      scan.take('only', 'with ties');
      return scan.suffix(start, 'sort order');
    },
  },

  fetch: phrases('operand', ['fetch first', 'fetch next'], (scan, start) => {
    const uncounted = scan.take('row only', 'rows only', 'row with ties', 'rows with ties');
    return scan.keyword(start, uncounted ? 'fetch one' : 'fetch');
  }),

  locking: phrases(
    'any',
    ['for update', 'for share', 'for no key update', 'for key share', 'lock in share mode'],
    (scan, start) => {
      if (scan.take('of')) {
        do scan.name();
        while (scan.take(',', '.'));
      }
      if (scan.word() === 'wait' && scan.peek(1)?.kind === 'number') scan.at += 2;
      scan.take('nowait', 'skip locked');
      return scan.keyword(start, 'lock');
    },
  ),

  join: {
    after: 'operand',
    starts: words('join inner cross left right full natural straight_join'),
    apply: (scan, start) => {
      if (scan.word() === 'straight_join' && !scan.has('select-modifiers')) return false;
      const natural = scan.take('natural') !== undefined;
      if (scan.word() === 'full' && !scan.has('full-join')) scan.refuse();
      const side = scan.take('left', 'right', 'full') as JoinType | undefined;
      scan.take(...(side ? ['outer'] : ['inner', 'cross']));
      if (!scan.take('join', 'straight_join')) scan.refuse();
      return scan.keyword(start, 'join', { join: { type: side ?? 'inner', natural } });
    },
  },

  only: phrases('separator', ['only'], prefix, 'only'),

  lateral: phrases('separator', ['lateral'], prefix, 'lateral'),

  'index-hint': phrases(
    'operand',
    ['use', 'force', 'ignore'].flatMap((verb) => [`${verb} index`, `${verb} key`]),
    (scan, start) => {
      scan.take('for join', 'for order by', 'for group by');
      scan.group();
      return scan.suffix(start, 'hint');
    },
    'index-hints',
  ),

  'indexed-by': phrases(
    'operand',
    ['indexed by', 'not indexed'],
    (scan, start, phrase) => {
      if (phrase === 'indexed by') scan.name();
      return suffix(scan, start, 'hint');
    },
    'indexed-by',
  ),

  'grouping-sets': phrases('separator', ['grouping sets'], prefix, 'grouping-sets'),
};
