import type { Action, AppliedPolicy, Decision, DecisionUse, Mode, Outcome, Phase } from '../../common/decision';
import type { ErrorCode } from '../../common/errors';
import type { EngineName } from '../../dialects/dialect';
import { redact } from './redact';

export const LOG_VERSION = 1;

export interface LoggedUse extends DecisionUse {
  /** The whole statement is a `count(*)` of this table. */
  readonly count?: true;
}

export interface LoggedPolicy {
  readonly policy: string;
  readonly phase: Phase;
  readonly action: Action;
  readonly table: string;
}

/** One line of the decision log. `schemas/decision-log.schema.json` describes the same. */
export interface LogRecord {
  readonly version: typeof LOG_VERSION;
  readonly time: string;
  readonly mode: Mode;
  readonly outcome: Outcome;
  /** Null for the anonymous user; missing for a user without a usable id. */
  readonly user?: string | number | null;
  readonly apis: readonly string[];
  readonly uses: readonly LoggedUse[];
  readonly applied: readonly (LoggedPolicy &
    Pick<AppliedPolicy, 'exempt' | 'kind' | 'alternatives' | 'via' | 'defaults'>)[];
  readonly setAside: readonly (LoggedPolicy & { readonly by?: string })[];
  readonly uncovered: readonly DecisionUse[];
  readonly functions: readonly string[];
  readonly error?: { readonly code: ErrorCode; readonly policy?: string };
  readonly reason?: string;
  readonly late?: true;
  readonly statement?: string;
}

const NAME = '(?:\\w+|`[^`]+`|"[^"]+")';
const PLAIN_COUNT = new RegExp(
  `^\\s*select count\\(\\*\\)(?: (?:as )?${NAME})? from (?:${NAME}\\.)?${NAME}(?: as ${NAME})?(?: limit (?:\\?|\\d+))?\\s*$`,
  'i',
);

/** Copies field by field, so that nothing that a decision gains later reaches the log unseen. */
export function toRecord(decision: Decision, id: unknown, dialect?: EngineName): LogRecord {
  const { error } = decision;
  const about = ({ policy, phase, action, table }: LoggedPolicy) => ({ policy, phase, action, table });
  const use = ({ action, table, column }: DecisionUse) => ({ action, table, column });
  return {
    version: LOG_VERSION,
    time: new Date().toISOString(),
    mode: decision.mode,
    outcome: decision.outcome,
    user: decision.user === null ? null : plainId(id),
    apis: decision.apis,
    uses: decision.uses.map((each) =>
      each.column === null && PLAIN_COUNT.test(decision.statement) ? { ...use(each), count: true } : use(each),
    ),
    applied: decision.applied.map((each) => {
      const { exempt, kind, alternatives, via, defaults } = each;
      return { ...about(each), exempt, kind, alternatives, via, defaults };
    }),
    setAside: decision.setAside.map((each) => ({ ...about(each), by: each.by })),
    uncovered: decision.uncovered.map(use),
    functions: decision.functions,
    // The message stays out: that of a failed handler can quote anything.
    error: error && { code: error.code, policy: error.policy },
    reason: decision.reason,
    late: decision.late,
    statement: dialect && redact(decision.statement, dialect),
  };
}

/** An object is never written, as it could be the whole user. */
function plainId(id: unknown): string | number | undefined {
  if (typeof id === 'bigint') return String(id);
  return typeof id === 'string' || (typeof id === 'number' && Number.isFinite(id)) ? id : undefined;
}
