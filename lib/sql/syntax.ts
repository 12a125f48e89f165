/** What the lexer and the rules need to know of an engine. The values are in `lib/dialects`. */
export interface Syntax {
  /** Sticky patterns, tried in the order in which they stand here. */
  readonly patterns: {
    readonly lineComment: RegExp;
    /** Text that is refused on sight, by what to call it. */
    readonly refused: Readonly<Record<string, RegExp>>;
    readonly string: RegExp;
    readonly quotedName: RegExp;
    readonly placeholder: RegExp;
    readonly operator: RegExp;
  };
  /** The name that the engine stores for an identifier; undefined if that cannot be told. */
  readonly storedName: (text: string, quoted: boolean) => string | undefined;
  readonly operators: ReadonlySet<string>;
  /** Operators spelled as one word, such as `div` or `glob`. */
  readonly wordOperators: ReadonlySet<string>;
  /** Words that are values, such as `current_date`. */
  readonly valueWords: ReadonlySet<string>;
  /** Operators that mean `and` or `or`. */
  readonly logicalOperators: Readonly<Record<string, 'and' | 'or'>>;
  readonly features: ReadonlySet<Feature>;
}

export type Feature =
  // Lexical
  | 'nested-comments'
  | 'dollar-quotes'
  | 'numbered-placeholders'
  /** The driver writes bindings into the text, so the server sees literals. */
  | 'client-side-bindings'

  // Expressions
  | 'postfix-casts'
  /** `date '…'`, and `trim(both …)` with it. */
  | 'typed-literals'
  | 'literals-of-any-type'
  /** `interval n day` for any expression `n`, and the prefix `binary`. */
  | 'interval-expressions'
  | 'arrays'
  | 'named-arguments'
  /** Extensions and users can add operators, and `operator(schema.+)` names one. */
  | 'defined-operators'
  /** `value(c)` is `values(c)`. */
  | 'value-function'
  | 'symmetric-between'
  | 'search-modes'
  /** `isnull` and `notnull`. */
  | 'null-test-words'
  /** `true` is a column if one is so named. */
  | 'shadowable-booleans'
  /** Some functions take a unit or a type as an argument, as `timestampdiff` and `convert` do. */
  | 'unit-arguments'
  | 'string-aliases'

  // Clauses
  | 'select-modifiers'
  | 'distinct-on'
  | 'full-join'
  | 'only'
  | 'lateral'
  | 'rows-from'
  | 'index-hints'
  | 'indexed-by'
  | 'dual'
  | 'grouping-sets'
  | 'multi-table-writes'
  | 'insert-set'

  // Name resolution
  /** A table's name is its whole row, `(row).field` may be a call, and an alias can rename a table's columns. */
  | 'whole-row-references'
  /** `having`, and expressions in `group by` and `order by`, see the select list's aliases. */
  | 'aliases-in-expressions'
  | 'aliases-in-where'
  /** A subquery in the select list sees the aliases before it. */
  | 'aliases-in-select-list'
  /** A comma is a join like any other, and each `on` sees every table. */
  | 'flat-from-clause'
  | 'always-recursive'
  | 'correlated-ctes'
  | 'unaliased-returning'
  | 'virtual-table-search'

  // The names of a result's columns
  /** An expression is named by its own text. */
  | 'labels-from-text'
  /** That text runs on through any comment after it. */
  | 'labels-with-comments'
  /** A column is named as the table declares it, however the statement spells it. */
  | 'declared-labels'
  /** Spaces and control characters are dropped from the front of an alias. */
  | 'trimmed-aliases'
  /** The columns of `values` are `column1`, `column2` and so on. */
  | 'numbered-values'
  /** A derived table's second `a` becomes `a:1`. */
  | 'numbered-duplicates';
