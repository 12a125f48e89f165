import type { Table } from '../../catalog/table';
import { EstrelaError, printable } from '../../common/errors';
import type { Engine } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Filter } from '../conditions/condition';
import { type Placement, renderFilters } from '../conditions/render';
import { type Part, sql } from '../template';
import type { Denial } from './denial';

/** What the error of a statement that fails itself has in its message, before the number of the denial. */
export const DENIAL_MARKER = `${RESERVED_PREFIX}denied_`;

export function denied({ why, policy }: Denial): EstrelaError {
  return new EstrelaError(
    'WRITE_DENIED',
    printable(`${why} Nothing was written.`),
    policy === undefined ? {} : { policy },
  );
}

export function failedCheck({ policy, denial }: Filter, table: Table): Denial {
  const why = `A row of "${table.name}" would fail the check of the policy "${policy?.name ?? ''}". Write only rows that satisfy it.`;
  return denial ?? { why, policy: policy?.name };
}

/** A write that may be allowed, but whose check cannot be made safe. */
export function uncheckable(table: Table, why: string): EstrelaError {
  const message = `This write to "${table.name}" cannot be checked, because ${why} Nothing was written.`;
  return new EstrelaError('UNSUPPORTED_SQL', printable(message));
}

/** Collects the reasons for which one statement can be denied, numbered from 1 so that SQL can say which holds. */
export class Denials {
  private readonly reasons: Denial[] = [];

  constructor(private readonly engine: Engine) {}

  get list(): readonly Denial[] {
    return [...this.reasons];
  }

  add(denial: Denial): number {
    return this.reasons.push(denial);
  }

  /** An expression that is 0 for a row that passes all checks. NULL fails. */
  verdict(
    checks: readonly Filter[],
    table: Table,
    placements: (check: Filter) => readonly Placement[],
    fail = (number: number) => String(number),
    pass = '0',
  ): Part[] {
    const tests = checks.flatMap((check) => {
      const failure = fail(this.add(failedCheck(check, table)));
      return placements(check).map((placement) => [renderFilters([check], placement, this.engine), failure] as const);
    });
    return tests.reduceRight<Part[]>(
      (rest, [test, failure]) => sql`case when ${test} then ${rest} else ${failure} end`,
      [pass],
    );
  }

  /** An expression that fails the statement, with this denial's number in the error. */
  raise(number: number): string {
    return this.engine.raise(`${DENIAL_MARKER}${number}_`);
  }
}
