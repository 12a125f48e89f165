import type { Block, Relation } from '../../sql/analysis';
import type { Clause, Expression, JoinNode } from '../../sql/tree';

/** One condition among those that a `where` or an `on` joins with `and`. */
export interface Conjunct {
  readonly block: Block;
  readonly clause: Clause | JoinNode;
  readonly node: Expression;
}

/** A place in the statement that is to be reached by visible rows alone. */
export interface Site {
  /** `case` goes around a `condition` or an `operand`. A test that is to `precede` it stands before it, with `and`. */
  readonly form: 'condition' | 'operand' | 'precede';
  readonly span: Expression;
  readonly block: Block;
  /** The join in whose `on` it stands. */
  readonly join?: JoinNode;
  /** Those whose rows have to be visible. */
  readonly relations: readonly Relation[];
  /** Columns that the test has to name. */
  readonly anchors: readonly Expression[];
  /** A row that fails the test fails the whole clause. */
  readonly rejects?: boolean;
  /** What to do about an index that it could have used without the guard. */
  readonly advice?: string;
}
