import type { Action, Phase } from '../common/decision';
import type { Problem } from '../common/errors';

export type Scalar = string | number | boolean;

/** `schema.table.column` as a policy writes it. A missing `column` is `*`; a missing `table` is any of the policy's. */
export interface ColumnSpec {
  readonly text: string;
  readonly schema?: string;
  readonly table?: string;
  readonly column?: string;
  readonly line?: number;
}

export interface AggregateSpec extends ColumnSpec {
  readonly function: string;
}

export type Trigger =
  | { readonly kind: 'fields'; readonly columns: readonly ColumnSpec[] }
  | { readonly kind: 'together'; readonly columns: readonly ColumnSpec[]; readonly table?: ColumnSpec }
  | {
      readonly kind: 'aggregate';
      readonly columns: readonly AggregateSpec[];
      readonly by: readonly ColumnSpec[];
      readonly minGroupSize?: number;
    };

export type Body =
  | { readonly kind: 'allow'; readonly allow: boolean }
  | { readonly kind: 'where'; readonly sql: string }
  /** `path` is absolute; `text` is as the file has it. */
  | { readonly kind: 'handler'; readonly text: string; readonly path: string; readonly export: string };

export interface Policy {
  readonly name: string;
  readonly description?: string;
  /** Its place in the file, from 0. */
  readonly index: number;
  readonly trigger: Trigger;
  readonly phase: Phase;
  /** Missing for a general policy. */
  readonly apis?: readonly string[];
  readonly actions: readonly Action[];
  readonly body: Body;
  /** Attribute paths, and the values that exempt a user. */
  readonly unless?: readonly { readonly path: readonly string[]; readonly values: readonly Scalar[] }[];
  readonly check?: string;
  readonly masks?: readonly ColumnSpec[];
  readonly needs: readonly ColumnSpec[];
  readonly filterable: boolean;
  /** A fault of this policy, at the line of one of its keys. */
  readonly problem: (key: string, message: string, line?: number) => Problem;
}

/** A policy file that is valid as far as can be told without a database. */
export interface Registry {
  readonly file: string;
  readonly policies: readonly Policy[];
  readonly functions: ReadonlySet<string>;
  /** Names of the schemas that are copies of one layout. `*` stands for any text. */
  readonly schemas: readonly string[];
  /** Every API that some policy lists. */
  readonly apis: ReadonlySet<string>;
}

/** Whether a policy keeps anything back from some user: in one action, or in any. */
export function restricts({ body, check, trigger }: Policy, action?: Action): boolean {
  const checked = check !== undefined && action !== 'read' && action !== 'delete';
  const sized = trigger.kind === 'aggregate' && trigger.minGroupSize !== undefined;
  return body.kind !== 'allow' || !body.allow || checked || sized;
}
