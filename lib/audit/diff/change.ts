import type { Action } from '../../common/decision';
import type { Level } from '../access/access';
import type { Verdict } from './verdict';

export interface Side {
  readonly level: Level;
  readonly policies: readonly string[];
}

export interface Change {
  readonly verdict: Verdict;
  readonly action: Action;
  readonly table: string;
  /** Null is the table with no column, as `count(*)` uses it. */
  readonly columns: readonly (string | null)[];
  /** It holds for all of the table's columns. */
  readonly everyColumn: boolean;
  /** The statements that it holds for, such as `with users.age`; empty for any. */
  readonly when: string;
  /** Null is every API that has no policy of its own on the table. `a + b` is a route that answers to both. */
  readonly apis: readonly (string | null)[];
  /** It holds for the APIs with policies of their own too. */
  readonly everyApi: boolean;
  readonly before: Side;
  readonly after: Side;
}
