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
  'insert-set',
  'aliases-in-select-list',
  'trimmed-aliases',
  'search-modes',
];

/** On what they cannot take, these give NULL or a warning. */
const HARMLESS_FUNCTIONS = `count min max exists any all some coalesce ifnull nullif if isnull greatest least lower upper lcase
  ucase length char_length trim ltrim rtrim left right substr substring substring_index locate instr find_in_set field concat
  concat_ws hex unhex md5 now curdate current_date current_timestamp utc_date utc_timestamp date year quarter month week day
  hour minute dayofweek extract date_add date_sub datediff timestampdiff date_format str_to_date match rand row_number rank
  dense_rank`;

/** Oracle's MySQL raises an error on invalid JSON. */
const HARMLESS_ON_MARIADB = 'cast json_extract json_value json_unquote json_contains json_length json_valid';

export function language(modes: ReadonlySet<string>, mariadb = false): Language {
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
          // Once a statement has a binding, as a filter gives it, mysql2 rejects this.
          'a comment that ends in "/*/"': /\/\*(?:[^*]|\*(?!\/))*?\/\*\//y,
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
      features: new Set(mariadb ? [...FEATURES, 'value-function'] : FEATURES),
    },
    functions: MYSQL_FUNCTIONS,
    harmless: {
      operators: new Set([...HARMLESS_OPERATORS, ...setOf('<=> xor ! like collate binary interval'), 'not like']),
      functions: setOf(`${HARMLESS_FUNCTIONS} ${mariadb ? HARMLESS_ON_MARIADB : ''}`),
      scalarSubqueries: false,
      wideArithmetic: true,
      warningsInWrites: false,
      patterns: {},
    },
  };
}
