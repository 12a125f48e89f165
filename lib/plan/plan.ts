import type { Column, Table } from '../catalog/table';
import type { Unindexed } from '../common/decision';
import type { Assumption } from './assumptions';
import type { PostPlan } from './masks/post-plan';
import type { Reuse } from './reuse';
import type { Template } from './template';
import type { WatchedTables } from './watched-tables';
import type { WritePlan } from './writes/write-plan';

/** What to send for a statement, and what to do with the answer. It holds no values, and many users share it. */
export interface Plan {
  /** It suits the values for which all of these hold. */
  readonly assumptions: readonly Assumption[];
  readonly template: Template;
  readonly reuse: Reuse;
  /** The statement needs no rewriting. */
  readonly unchanged: boolean;
  readonly post?: PostPlan;
  readonly write?: WritePlan;
  readonly unindexed: readonly Unindexed[];
  /** Every table that it was made for, those that conditions read too. */
  readonly tables: readonly Table[];
  /** The columns that its conditions read, on which the account needs a privilege. */
  readonly policyReads: readonly { readonly table: Table; readonly column: Column }[];
  readonly watched?: WatchedTables;
  /** Under another search path its names would mean other tables. */
  readonly dependsOnPath: boolean;
  /** The statement calls a function, reads a view or fires a trigger, which could change the search path. */
  readonly runsStoredCode: boolean;
}
