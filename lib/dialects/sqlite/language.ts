import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';
import { HARMLESS_OPERATORS, quoteWith } from '../dialect';
import { SQLITE_FUNCTIONS } from './functions';

export const quote = quoteWith('`');

export const language: Language = {
  syntax: {
    patterns: {
      lineComment: /--[^\n]*/y,
      refused: {},
      string: /[xX]'[\da-fA-F]*'(?!')|'[^']*(?:''[^']*)*'(?!')/y,
      quotedName: /`[^`]*(?:``[^`]*)*`(?!`)|"[^"]*(?:""[^"]*)*"(?!")|\[[^\]]*\]/y,
      placeholder: /\?/y,
      operator: /->>|->|==|<>|!=|<=|>=|<<|>>|\|\||[-+*/%=<>~&|]/y,
    },
    storedName: (text) => text,
    operators: setOf('->> -> == <> != <= >= << >> || - + * / % = < > ~ & |'),
    wordOperators: setOf('like glob regexp match in between escape'),
    valueWords: setOf('null default current_date current_time current_timestamp'),
    logicalOperators: {},
    features: new Set([
      'null-test-words',
      'shadowable-booleans',
      'string-aliases',
      'full-join',
      'indexed-by',
      'aliases-in-expressions',
      'flat-from-clause',
      'always-recursive',
      'labels-from-text',
      'numbered-duplicates',
      'aliases-in-where',
      'unaliased-returning',
      'virtual-table-search',
      'labels-with-comments',
      'declared-labels',
      'numbered-values',
    ]),
  },
  functions: SQLITE_FUNCTIONS,
  harmless: {
    // `match` has to reach its virtual table, and only its own query can be at fault.
    operators: new Set([
      ...HARMLESS_OPERATORS,
      ...setOf('== + - * / % & | << >> ~ || collate match'),
      'sign -',
      'sign +',
    ]),
    functions:
      setOf(`count min max avg total exists cast coalesce ifnull nullif iif lower upper length trim ltrim rtrim substr
      substring instr concat concat_ws round typeof date time datetime julianday unixepoch strftime row_number rank dense_rank
      bm25 random`),
    scalarSubqueries: true,
    wideArithmetic: true,
    warningsInWrites: true,
    patterns: Object.fromEntries(
      ['like', 'not like', 'glob', 'not glob'].map((operator) => [operator, [`'' ${operator} (`, ')']]),
    ),
  },
};
