import { setOf } from '../../common/collections';
import type { Language } from '../../sql/language';
import { asciiLowerCase } from '../../sql/read/lexer';
import type { Feature } from '../../sql/syntax';
import { clip, HARMLESS_OPERATORS } from '../dialect';
import { POSTGRES_FUNCTIONS } from './functions';

const FEATURES: Feature[] = [
  'nested-comments',
  'dollar-quotes',
  'numbered-placeholders',
  'postfix-casts',
  'typed-literals',
  'arrays',
  'null-test-words',
  'distinct-on',
  'full-join',
  'only',
  'lateral',
  'grouping-sets',
  'whole-row-references',
  'correlated-ctes',
  'literals-of-any-type',
  'named-arguments',
  'defined-operators',
  'rows-from',
  'symmetric-between',
  'numbered-values',
];

const STANDARD = `'[^']*(?:''[^']*)*'(?!')`;
const ESCAPED = `'[^'\\\\]*(?:(?:''|\\\\[^])[^'\\\\]*)*'(?!')`;

// An operator stops before a comment, and ends in `+` or `-` only if it holds one of the rarer characters.
const SIGN = '(?:(?!--|/\\*)[-+*/<>=])';
const OPERATOR = `${SIGN}{0,62}[~!@#%^&|\`?](?:${SIGN}|[~!@#%^&|\`?]){0,62}|${SIGN}{0,62}(?!/\\*)[*/<>=]|[-+]`;

/** `like` fails only once a match reaches a lone backslash at the pattern's end, so that is matched by itself. */
const LAST_ESCAPE = [
  "'x' like pg_catalog.substring((",
  String.raw`)::text, E'(?:^|[^\\\\])(?:\\\\\\\\)*(\\\\)$')`,
] as const;

const PATTERNS = Object.fromEntries<readonly [string, string]>([
  ...['like', 'not like', 'ilike', 'not ilike', '~~', '~~*'].map((operator) => [operator, LAST_ESCAPE] as const),
  ...['~', '~*', '!~', '!~*', 'similar to', 'not similar to'].map(
    (operator) => [operator, [`''::text ${operator} (`, ')']] as const,
  ),
]);

export function language(standardStrings: boolean): Language {
  const plain = standardStrings ? STANDARD : ESCAPED;
  return {
    syntax: {
      patterns: {
        lineComment: /--[^\n\r]*/y,
        refused: { 'a Unicode escape': /[uU]&['"]/y },
        string: new RegExp(`[eE]${ESCAPED}|[xX]'[\\da-fA-F]*'(?!')|[bB]'[01]*'(?!')|[nN]?${plain}`, 'y'),
        quotedName: /"[^"]*(?:""[^"]*)*"(?!")/y,
        placeholder: /\$\d+/y,
        operator: new RegExp(OPERATOR, 'y'),
      },
      storedName: (text, quoted) => clip(quoted ? text : asciiLowerCase(text), 63),
      // The built-in ones, and those of pg_trgm, hstore, cube, earthdistance, ltree, pgvector and PostGIS.
      operators:
        setOf(`+ - * / % ^ = <> != < <= > >= || & | # ~ << >> @ |/ ||/ !! ~* !~ !~* ~~ ~~* !~~ !~~* ^@ -> ->> #> #>>
        #- @> <@ ? ?| ?& @? @@ @@@ && &< &> -|- <<= >>= <-> <#> <=> <+> <% %> <<% %>> <<-> <->> ~= <<| |>> &&&
        <<<-> <->>> <@> <~> <%> ~> #= ?@> ?<@ ?~ &<| |&> |=| <<->> <<#>> &/& @>> <<@ ~== ~~= ?# ?- ?-| ?|| <^ >^ ## ~<~ ~<=~ ~>~ ~>=~`),
      wordOperators: setOf('like ilike similar in between escape overlaps at'),
      valueWords: setOf(`null true false default current_date current_time current_timestamp localtime localtimestamp
        current_user current_role current_catalog current_schema session_user user`),
      logicalOperators: {},
      features: new Set(FEATURES),
    },
    functions: POSTGRES_FUNCTIONS,
    harmless: {
      operators: new Set([
        ...HARMLESS_OPERATORS,
        ...setOf('@> <@ && ? ?| ?& @? @@ -> ->> #> #>> ^@ <% %> <<% %>> << >> <<= >>= &< &> -|- collate'),
      ]),
      functions:
        setOf(`count min max exists any all some coalesce nullif greatest least lower upper length char_length trim btrim
        concat concat_ws starts_with now random row_number rank dense_rank to_tsvector plainto_tsquery phraseto_tsquery`),
      scalarSubqueries: false,
      wideArithmetic: false,
      warningsInWrites: true,
      patterns: PATTERNS,
    },
  };
}
