import type { ErrorCode } from './errors';

export type Action = 'read' | 'insert' | 'update' | 'delete';
export type Phase = 'pre' | 'post';
export type Mode = 'enforce' | 'shadow';

export type Outcome =
  /** No policy held anything back. */
  | 'allowed'
  /** Filters, checks or post handlers applied. */
  | 'restricted'
  /** A column was covered by no policy, so its table yielded no rows. */
  | 'uncovered'
  | 'refused'
  | 'unrestricted';

/** A column that a statement used. `column` is null for a table that it used with no column, as `count(*)` does. */
export interface DecisionUse {
  readonly action: Action;
  readonly table: string;
  readonly column: string | null;
}

export interface DecisionPolicy {
  readonly policy: string;
  readonly phase: Phase;
  readonly action: Action;
  readonly table: string;
  readonly columns: readonly string[];
  /** Why it applied or was set aside, in a sentence. */
  readonly reason: string;
}

export interface AppliedPolicy extends DecisionPolicy {
  /** Its `unless` let this user through. */
  readonly exempt: boolean;
  /** Present for a policy that covers nothing. */
  readonly kind?: 'boundary' | 'mask';
  /** Of its `anyOf`: the places, from 1, of the alternatives that are for this user. */
  readonly alternatives?: readonly number[];
  /** The policy that follows its table, if the statement reaches it only that way. */
  readonly via?: string;
  /** The columns to which it gave their defaults. */
  readonly defaults?: readonly string[];
}

/** An expression that can fail, and that could be kept from hidden rows only in a way that an index cannot serve. */
export interface Unindexed {
  /** As the application wrote it. */
  readonly expression: string;
  readonly advice: string;
}

/** What each row that a write stores has to satisfy. */
export interface DecisionCheck {
  readonly policy: string;
  readonly action: Action;
  readonly table: string;
  /** As it stands for this user, with attributes by their names. */
  readonly condition: string;
  /** The statement's own values fail it, so the write is denied if it stores any row. */
  readonly fails: boolean;
}

/** What Estrela made of one statement. It holds no rows and no bound values. */
export interface Decision<User = unknown> {
  /** In shadow mode the statement ran untouched, and the rest says what enforcement would have done. */
  readonly mode: Mode;
  readonly outcome: Outcome;
  readonly user: User;
  /** The API's name if it has one, else its route pattern. */
  readonly api: string | null;
  /** Every name that the API answers to. */
  readonly apis: readonly string[];
  /** The statement as the application wrote it, with `?` for its bindings. */
  readonly statement: string;
  /** The statement as rewritten; null if it was refused before that. */
  readonly sql: string | null;
  readonly uses: readonly DecisionUse[];
  readonly applied: readonly AppliedPolicy[];
  /** `by` names the policy that took its place. */
  readonly setAside: readonly (DecisionPolicy & { readonly by?: string })[];
  readonly uncovered: readonly DecisionUse[];
  /** The functions that it calls and that are not allowed built-ins. Each has to be listed under `functions`. */
  readonly functions: readonly string[];
  /** Present if the statement may read many more rows than the same filter written by hand would. */
  readonly unindexed?: readonly Unindexed[];
  /** Only from `explain`, and for a write that has any. */
  readonly checks?: readonly DecisionCheck[];
  readonly error?: { readonly code: ErrorCode; readonly message: string; readonly policy?: string };
  /** The reason given to `unrestricted`. */
  readonly reason?: string;
  /** It ran in the context of a request whose response had ended. */
  readonly late?: true;
}

export type DecisionListener<User = unknown> = (decision: Decision<User>) => unknown;
