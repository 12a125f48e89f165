import type { Estrela } from '../../common/api';
import type { Decision } from '../../common/decision';
import { type ErrorCode, EstrelaError, messageOf } from '../../common/errors';
import type { QueryObject } from '../../knex/internals';
import type { Database } from '../database/database';
import { plural } from '../words';
import { diffRows, type RowDiff } from './compare';
import type { Row, TestCase } from './test-file';

export interface CaseResult {
  readonly name: string;
  readonly line?: number;
  readonly passed: boolean;
  /** What was expected and what came instead. */
  readonly message?: string;
  readonly diff?: readonly RowDiff[];
  /** The policies that applied, and whose `unless` did not exempt the user. */
  readonly applied: readonly string[];
  readonly uncovered: readonly string[];
}

type Outcome =
  { readonly rows: readonly Row[]; readonly count: number } | { readonly error: unknown; readonly code?: ErrorCode };

export async function runCase(database: Database, estrela: Estrela, test: TestCase): Promise<CaseResult> {
  let decision: Decision | undefined;
  const listener = (made: Decision) => (decision = made);
  estrela.on('decision', listener);
  const outcome: Outcome = await estrela
    .runAs({ user: test.user, api: test.api }, () => execute(database, test, () => decision))
    .catch((error: unknown) => ({ error, code: error instanceof EstrelaError ? error.code : undefined }));
  estrela.off('decision', listener);
  const failure = judge(test, outcome);
  return {
    name: test.name,
    line: test.line,
    passed: !failure,
    ...failure,
    applied: [...new Set(decision?.applied.filter((each) => !each.exempt).map((each) => each.policy))],
    uncovered: decision?.uncovered.map(({ table, column }) => `${table}.${column ?? '*'}`) ?? [],
  };
}

async function execute(
  { knex, engine }: Database,
  { sql, bindings }: TestCase,
  decided: () => Decision | undefined,
): Promise<Outcome> {
  const raw = bindings ? knex.raw(sql, bindings) : knex.raw(sql);
  const returning = /\breturning\b/i.test(sql);
  if (engine.name === 'sqlite' && !returning && /^\s*(insert|replace|update|delete)\b/i.test(sql)) {
    // The sqlite3 driver counts the rows of a write only if Knex knows it for one.
    const query = raw.toSQL() as unknown as QueryObject;
    Object.assign(raw, { toSQL: () => ({ ...query, method: 'del' }) });
  }
  const result = (await raw) as unknown;
  if (typeof result === 'number') return { rows: [], count: result };
  const answer = engine.name === 'mysql' ? (result as unknown[])[0] : result;
  if (Array.isArray(answer)) return { rows: answer as Row[], count: answer.length };
  const {
    rows = [],
    rowCount,
    affectedRows,
    changes,
  } = answer as Record<string, number | undefined> & { rows?: Row[] };
  const writes = decided()?.uses.some((use) => use.action !== 'read');
  return { rows, count: writes && !returning ? (rowCount ?? affectedRows ?? changes ?? 0) : rows.length };
}

function judge(
  { rows, ordered, count, refused }: TestCase,
  outcome: Outcome,
): Pick<CaseResult, 'message' | 'diff'> | undefined {
  const expected = refused ? `the refusal ${refused}` : plural(rows?.length ?? count ?? 0, 'row');
  if ('error' in outcome) {
    const { error, code } = outcome;
    if (refused && code === refused) return undefined;
    // These are fixture rows, so a handler's own error may be shown.
    const cause = code === 'HANDLER_FAILED' ? (error as Error).cause : undefined;
    const why = messageOf(error) + (cause === undefined ? '' : ` Cause: ${messageOf(cause)}`);
    return { message: `Expected ${expected}, got ${code ? `the refusal ${code}` : 'an error'}: ${why}` };
  }
  const diff = diffRows(rows ?? [], outcome.rows, ordered ?? false);
  if (rows) {
    if (diff.every((line) => line.status === 'same')) return undefined;
    return { message: 'The rows differ (- expected, + actual).', diff };
  }
  return count === outcome.count
    ? undefined
    : { message: `Expected ${expected}, got ${plural(outcome.count, 'row')}.`, diff };
}
