import type { Engine } from '../../dialects/dialect';
import { EstrelaError, printable } from '../../common/errors';
import type { TableRef, Write, Written } from '../../sql/analysis';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Result, ResultRow, Channel } from '../../run/connection';
import { type Filter, type Placement, renderFilters } from '../conditions/condition';
import { joinParts, type Part, sql, type Values } from '../template';

/** What the policies ask of the rows that one action writes. */
export interface PathRules {
  readonly written: Written;
  /** Which existing rows it may reach. */
  readonly filters: readonly Filter[];
  /** What its rows must satisfy once stored. */
  readonly checks: readonly Filter[];
}

/** What the policies ask of a write to one table. */
export interface TargetRules {
  readonly write: Write;
  readonly ref: TableRef;
  readonly main: PathRules;
  /** For an upsert: the rules for a row that exists, and why one that fails their filters is refused. */
  readonly conflict?: PathRules & { readonly refusal: string };
  /** Which written rows `returning` may show. */
  readonly visible: readonly Filter[];
}

/** A write that has run and passed its checks. `rows` are those that `returning` may show, and may still hold the rewriter's columns. */
export interface Verified {
  readonly result: Result;
  readonly rows: readonly ResultRow[];
}

/** Runs a write and judges its rows. It is called inside `atomically`, and throws to undo the write. */
export type Verifier = (channel: Channel, values: Values) => Promise<Verified>;

export function denied(why: string, policy?: string): EstrelaError {
  return new EstrelaError(
    'WRITE_DENIED',
    printable(`${why} Nothing was written.`),
    policy === undefined ? {} : { policy },
  );
}

/** Whether the rows that a write has reached had to pass this very check to be reached. */
export function wasFilter(check: Filter, { filters }: PathRules): boolean {
  return filters.some((filter) => filter.policy === check.policy && filter.condition === check.condition);
}

export function failedCheck({ policy }: Filter, { table }: TableRef): [why: string, policy?: string] {
  const why = `A row of "${table.name}" would fail the check of the policy "${policy?.name ?? ''}". Write only rows that satisfy it.`;
  return [why, policy?.name];
}

/** A write that may be allowed, but whose check cannot be made safe. */
export function uncheckable({ ref }: Pick<TargetRules, 'ref'>, why: string): EstrelaError {
  const message = `This write to "${ref.table.name}" cannot be checked, because ${why} Nothing was written.`;
  return new EstrelaError('UNSUPPORTED_SQL', printable(message));
}

const MARKER = `${RESERVED_PREFIX}denied_`;

/** The reasons for which one statement can be denied, numbered from 1 so that SQL can say which holds. */
export class Denials {
  private readonly reasons: [why: string, policy?: string][] = [];

  constructor(private readonly engine: Engine) {}

  add(why: string, policy?: string): number {
    return this.reasons.push([why, policy]);
  }

  /** An expression that is 0 for a row that passes all checks. NULL fails. */
  verdict(
    checks: readonly Filter[],
    ref: TableRef,
    placements: (check: Filter) => readonly Placement[],
    fail = (number: number) => String(number),
    pass = '0',
  ): Part[] {
    const branches = checks.flatMap((check) => {
      const number = this.add(...failedCheck(check, ref));
      return placements(check).map(
        (placement) =>
          sql`when case when ${renderFilters([check], placement, this.engine)} then 0 else 1 end = 1 then ${fail(number)}`,
      );
    });
    return checks.length === 0 ? [pass] : sql`case ${joinParts(branches, ' ')} else ${pass} end`;
  }

  /** An expression that fails the statement, for a reason that `translate` recovers. */
  raise(number: number): string {
    return this.engine.raise(`${MARKER}${number}_`);
  }

  throwIf(verdict: unknown): void {
    const number = Number(verdict);
    if (number !== 0) throw denied(...(this.reasons[number - 1] ?? ['A written row could not be judged.']));
  }

  translate(error: unknown): unknown {
    const number = error instanceof Error ? new RegExp(`${MARKER}(\\d+)_`).exec(error.message)?.[1] : undefined;
    const reason = this.reasons[Number(number) - 1];
    return reason ? denied(...reason) : error;
  }
}
