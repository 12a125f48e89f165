/** The typed tree. Every node knows its place in the text, because rewrites are insertions into that text. */

export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Name extends Span {
  /** As the engine stores it: without quotes, and folded where the engine folds. */
  readonly text: string;
  readonly quoted: boolean;
}

export type Expression = ColumnNode | StarNode | ValueNode | CallNode | SubqueryNode | OperationNode;

export interface ColumnNode extends Span {
  readonly kind: 'column';
  readonly path: readonly Name[];
}

export interface StarNode extends Span {
  readonly kind: 'star';
  readonly path: readonly Name[];
}

export interface ValueNode extends Span {
  readonly kind: 'value';
  readonly type: 'placeholder' | 'attribute' | 'number' | 'string' | 'word' | 'typed';
  readonly text: string;
}

export interface CallNode extends Span {
  readonly kind: 'call';
  readonly path: readonly Name[];
  readonly args: readonly Expression[];
  /** What its `filter`, `order by`, `over` and `against` clauses hold. */
  readonly clauses: readonly Expression[];
  readonly distinct: boolean;
  readonly window: boolean;
  /** The columns that the call itself declares, as `json_table` does. */
  readonly declares?: readonly Name[];
}

export interface SubqueryNode extends Span {
  readonly kind: 'subquery';
  readonly query: Query;
  readonly use: 'scalar' | 'set' | 'exists';
}

/** Exact for `or`, `and` and comparisons. Tighter operators share one flat node, since nothing depends on their order. */
export interface OperationNode extends Span {
  readonly kind: 'operation';
  readonly operators: readonly string[];
  readonly operands: readonly Expression[];
}

export interface SelectItem extends Span {
  readonly expression: Expression;
  readonly alias?: Name;
}

export type FromNode = TableNode | DerivedNode | FunctionNode | JoinNode;

interface Aliased extends Span {
  readonly alias?: Name;
  readonly columnAliases?: readonly Name[];
}

export interface TableNode extends Aliased {
  readonly kind: 'table';
  readonly path: readonly Name[];
  readonly only: boolean;
  readonly hints?: Span;
}

export interface DerivedNode extends Aliased {
  readonly kind: 'derived';
  readonly query: Query;
  readonly lateral: boolean;
}

export interface FunctionNode extends Aliased {
  readonly kind: 'function';
  readonly call: CallNode;
  readonly ordinality: boolean;
}

export type JoinType = 'inner' | 'left' | 'right' | 'full';

export interface JoinNode extends Span {
  readonly kind: 'join';
  readonly type: JoinType;
  readonly natural: boolean;
  readonly left: FromNode;
  readonly right: FromNode;
  readonly on?: Expression;
  readonly using?: readonly Name[];
}

/** A clause that may be missing. `end` is where it ends, or where it would stand. */
export interface Clause {
  readonly condition?: Expression;
  readonly end: number;
}

export interface SelectNode extends Span {
  readonly kind: 'select';
  readonly distinct: boolean;
  readonly distinctOn: readonly Expression[];
  readonly items: readonly SelectItem[];
  readonly from?: FromNode;
  readonly where: Clause;
  readonly groupBy: readonly Expression[];
  readonly rollup: boolean;
  readonly having: Clause;
  readonly windows: readonly Expression[];
}

export interface ValuesNode extends Span {
  readonly kind: 'values';
  readonly rows: readonly (readonly Expression[])[];
}

export interface CompoundNode extends Span {
  readonly kind: 'compound';
  readonly branches: readonly QueryBody[];
}

export type QueryBody = SelectNode | ValuesNode | CompoundNode | Query;

export interface Cte extends Span {
  readonly name: Name;
  /** The name with its column list. */
  readonly head: Span;
  readonly columns?: readonly Name[];
  readonly body: Statement;
}

export interface With {
  readonly recursive: boolean;
  readonly ctes: readonly Cte[];
}

export interface Query extends Span {
  readonly kind: 'query';
  readonly with?: With;
  readonly body: QueryBody;
  readonly orderBy: readonly Expression[];
  readonly limits: readonly Expression[];
  /** The one among them that no number of rows can exceed. `fetch first row only` has none, and says `one`. */
  readonly most?: Expression | 'one';
  readonly lock?: Span;
}

export interface Assignment {
  readonly targets: readonly ColumnNode[];
  readonly value: Expression;
}

interface Write extends Span {
  readonly with?: With;
  /** The verb with its modifiers, such as `insert or replace`. */
  readonly verb: Span;
  /** What becomes of a row that breaks a unique key. */
  readonly conflicts: 'fail' | 'ignore' | 'replace';
  readonly returning?: readonly SelectItem[];
}

export interface Merge {
  readonly assignments: readonly Assignment[];
  readonly start: number;
  /** Missing for `on duplicate key update`, which has no such clause. */
  readonly where?: Clause;
}

export interface InsertNode extends Write {
  readonly kind: 'insert';
  readonly table: TableNode;
  readonly columns?: readonly Name[];
  readonly source?: Query;
  /** It has a clause for conflicts, if only `do nothing`. */
  readonly onConflict: boolean;
  /** The expressions that pick a unique index in `on conflict`. */
  readonly arbiters: readonly Expression[];
  readonly merge?: Merge;
}

export interface ChangeNode extends Write {
  readonly kind: 'update' | 'delete';
  /** The table that is changed; where the engine has multi-table writes, a join. */
  readonly tables: FromNode;
  /** The tables that a multi-table delete names before `from`. */
  readonly victims?: readonly ColumnNode[];
  /** `update … from` and `delete … using`. */
  readonly extra?: FromNode;
  readonly assignments: readonly Assignment[];
  readonly where: Clause;
  readonly orderBy: readonly Expression[];
  readonly limits: readonly Expression[];
}

export type WriteNode = InsertNode | ChangeNode;
export type Statement = Query | WriteNode;

/** The direct parts of an expression. A subquery has a scope of its own, and is a leaf here. */
export function partsOf(expression: Expression): readonly Expression[] {
  switch (expression.kind) {
    case 'call':
      return expression.clauses.length > 0 ? [...expression.args, ...expression.clauses] : expression.args;
    case 'operation':
      return expression.operands;
    case 'column':
    case 'star':
    case 'value':
    case 'subquery':
      return [];
  }
}

export function contains(expression: Expression, test: (part: Expression) => boolean): boolean {
  return test(expression) || partsOf(expression).some((part) => contains(part, test));
}

export function isOperation(
  expression: Expression,
  operator: string,
): expression is OperationNode & { operators: [string, ...string[]] } {
  return expression.kind === 'operation' && expression.operators.every((each) => each === operator);
}

export function unbracketed(expression: Expression): Expression {
  const [only, second] = isOperation(expression, '()') ? expression.operands : [];
  return only && !second ? unbracketed(only) : expression;
}

/** The conditions that must all hold for this one to hold. */
export function conjuncts(condition: Expression): Expression[] {
  const bare = unbracketed(condition);
  return isOperation(bare, 'and') ? bare.operands.flatMap(conjuncts) : [bare];
}

/** The last part of a dotted name. */
export function lastName(path: readonly Name[]): Name {
  const name = path.at(-1);
  if (!name) throw new RangeError('A name has at least one part.');
  return name;
}

/** In lower case, and without its schema. */
export function nameOfCall({ path }: CallNode): string {
  return lastName(path).text.toLowerCase();
}

export function isWithin(inner: Span, outer: Span): boolean {
  return inner.start >= outer.start && inner.end <= outer.end;
}

/** `rows from (f(), g())` is read as a call of this name, with the functions as its arguments. */
export const ROWS_FROM = 'rows from';
