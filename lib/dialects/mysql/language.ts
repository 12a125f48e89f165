import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';
import type { Feature } from '../../sql/syntax';
import { HARMLESS_OPERATORS } from '../dialect';
import { MYSQL_FUNCTIONS } from './functions';

const FEATURES: Feature[] = [
  'client-side-bindings',
  'typed-literals',
  'interval-expressions',
  'unit-arguments',
  'string-aliases',
  'select-modifiers',
  'lateral',
  'index-hints',
  'dual',
  'aliases-in-expressions',
  'labels-from-text',
  'multi-table-writes',
  'aliases-in-select-list',
  'trimmed-aliases',
  'search-modes',
];

export function language(modes: ReadonlySet<string>): Language {
  const ansi = modes.has('ANSI_QUOTES');
  const inside = (quote: string) =>
    modes.has('NO_BACKSLASH_ESCAPES')
      ? `${quote}[^${quote}]*(?:${quote}${quote}[^${quote}]*)*${quote}(?!${quote})`
      : `${quote}[^${quote}\\\\]*(?:(?:${quote}${quote}|\\\\[^])[^${quote}\\\\]*)*${quote}(?!${quote})`;
  const introducer = '(?:[nN]|_(?:utf8(?:mb[34])?|latin1|binary|ascii) ?)?';
  return {
    syntax: {
      patterns: {
        // `--` starts a comment only before a space or a control character, and only a line feed ends one.
        lineComment: /(?:#|--(?![!-~\u0080-\uffff]))[^\n]*/y,
        refused: {
          'an executable comment': /\/\*M?!/y,
          'an optimizer hint that holds quotes or sets a variable':
            /\/\*\+(?!(?:(?!set_var)[^*`'"]|\*(?!\/)|`[^`*'"]*`)*\*\/)/iy,
          'a variable': /@/y,
        },
        string: new RegExp(
          `[xX]'[\\da-fA-F]*'|[bB]'[01]*'|${introducer}${inside("'")}${ansi ? '' : `|${inside('"')}`}`,
          'y',
        ),
        quotedName: new RegExp(`\`[^\`]*(?:\`\`[^\`]*)*\`(?!\`)${ansi ? '|"[^"]*(?:""[^"]*)*"(?!")' : ''}`, 'y'),
        placeholder: /\?/y,
        operator: /<=>|->>|->|<>|!=|<=|>=|<<|>>|&&|\|\||[-+*/%=<>!~^&|]/y,
      },
      // The server cuts long aliases short, and folds these four letters onto ASCII ones.
      storedName: (text) => (text.length > 255 || /[\u0130\u0131\u017f\u212a]/.test(text) ? undefined : text),
      operators: setOf('<=> ->> -> <> != <= >= << >> && || - + * / % = < > ! ~ ^ & |'),
      wordOperators: setOf('like regexp rlike in between escape div mod xor sounds member'),
      valueWords: setOf(`null true false default current_date current_time current_timestamp localtime localtimestamp
        utc_date utc_time utc_timestamp current_user`),
      logicalOperators: { '&&': 'and', ...(modes.has('PIPES_AS_CONCAT') ? {} : { '||': 'or' }) },
      features: new Set(FEATURES),
    },
    functions: MYSQL_FUNCTIONS,
    harmless: {
      operators: new Set([
        ...HARMLESS_OPERATORS,
        '<=>',
        'xor',
        '!',
        'like',
        'not like',
        'collate',
        'binary',
        'interval',
      ]),
      functions:
        setOf(`count min max exists any all some coalesce ifnull nullif if isnull lower upper lcase ucase length
        char_length trim now curdate date year month day date_add date_sub match rand row_number rank dense_rank`),
      scalarSubqueries: false,
      comparisonsInWrites: false,
    },
  };
}
