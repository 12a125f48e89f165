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
  | 'client-side-bindings'
  // Expressions
  | 'postfix-casts'
  | 'typed-literals'
  | 'interval-expressions'
  | 'arrays'
  | 'null-test-words'
  | 'shadowable-booleans'
  | 'unit-arguments'
  | 'string-aliases'
  // Clauses
  | 'select-modifiers'
  | 'distinct-on'
  | 'full-join'
  | 'only'
  | 'lateral'
  | 'index-hints'
  | 'indexed-by'
  | 'dual'
  | 'grouping-sets'
  // Name resolution
  | 'whole-row-references'
  | 'aliases-in-expressions'
  | 'flat-from-clause'
  | 'always-recursive'
  | 'correlated-ctes'
  | 'labels-from-text'
  | 'numbered-duplicates'
  | 'multi-table-writes';
