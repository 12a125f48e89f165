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

/** Attribute paths, and the values of which each has to have one. */
export type UserMatch = readonly { readonly path: readonly string[]; readonly values: readonly Scalar[] }[];

/** SQL as the file has it, under one of its keys. */
export interface Snippet {
  readonly key: string;
  readonly sql: string;
  readonly line?: number;
}

export interface Alternative {
  readonly description?: string;
  readonly when?: UserMatch;
  readonly where?: Snippet;
  readonly check?: Snippet;
}

/** A column, and the SQL for its value. A mask's NULL has none. */
export interface ColumnValue {
  /** Missing if it is for all of a mask's columns. */
  readonly column?: ColumnSpec;
  readonly value?: Snippet;
}

export interface NamedCondition {
  readonly name: string;
  readonly parameters: readonly string[];
  readonly body: Snippet;
}

export type Body =
  | { readonly kind: 'allow'; readonly allow: boolean }
  | { readonly kind: 'where'; readonly where: Snippet }
  | { readonly kind: 'anyOf'; readonly alternatives: readonly Alternative[] }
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
  readonly always: boolean;
  /** What its wildcards leave out. A missing `table` is any of the policy's. */
  readonly except: readonly ColumnSpec[];
  readonly unless?: UserMatch;
  readonly check?: Snippet;
  /** Present in a mask. */
  readonly otherwise?: readonly ColumnValue[];
  readonly defaults: readonly ColumnValue[];
  /** It has `references: readable`. */
  readonly references: boolean;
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
  readonly conditions: ReadonlyMap<string, NamedCondition>;
  readonly functions: ReadonlySet<string>;
  /** Names of the schemas that are copies of one layout. `*` stands for any text. */
  readonly schemas: readonly string[];
  /** Every API that some policy lists. */
  readonly apis: ReadonlySet<string>;
}

/** Whether a policy keeps anything back from some user: in one action, or in any. */
export function restricts({ body, check, references, trigger }: Policy, action?: Action): boolean {
  const checked = (check !== undefined || references) && action !== 'read' && action !== 'delete';
  const sized = trigger.kind === 'aggregate' && trigger.minGroupSize !== undefined;
  return body.kind !== 'allow' || !body.allow || checked || sized;
}

/** A row filter that is never set aside. */
export function isBoundary({ always, phase, otherwise }: Policy): boolean {
  return always && phase === 'pre' && !otherwise;
}

/** Boundaries and masks only narrow what other policies grant. */
export function grants({ always, otherwise }: Policy): boolean {
  return !always && !otherwise;
}

export function alternativesOf({ body }: Policy): readonly Alternative[] {
  return body.kind === 'anyOf' ? body.alternatives : [];
}

/** Its SQL that is evaluated on a row: all but its defaults. */
export function snippetsOf(policy: Policy): Snippet[] {
  const { body, check, otherwise = [] } = policy;
  return [
    body.kind === 'where' ? body.where : undefined,
    ...alternativesOf(policy).flatMap((each) => [each.where, each.check]),
    check,
    ...otherwise.map(({ value }) => value),
  ].filter((snippet) => snippet !== undefined);
}
