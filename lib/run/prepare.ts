import { EstrelaError } from '../common/errors';
import { type Eventually, isPromise } from '../common/eventually';
import { requireContext, subjectOf } from '../context/context';
import { NOBODY, type Subject } from '../context/subject';
import type { Planner, SelectedStatement } from '../plan/planner';
import type { StatementSelection } from '../plan/selection';
import type { Statement } from '../plan/statement';
import { uncoveredError } from '../plan/uncovered';
import { throwProblems } from '../policy/registry';
import { Unsupported } from '../sql/refusal';
import type { Execution, Refusal, Request } from './execution';
import { findPlanner, readSchema } from './find-planner';
import { recheck, unknownNameIn } from './freshness';
import { type Caller, callPreHandlers } from './handlers';

/** What a statement is prepared for. Only one that is `run` shows its result's columns, and in `shadow` no handler is called. */
export type Purpose = 'run' | 'stream' | 'explain' | 'shadow';

/** Each schema that a statement is the first to name takes one. */
export const MOST_ATTEMPTS = 32;
const NO_SCHEMAS: readonly string[] = [];
const warned = new WeakSet<StatementSelection>();

export function schemaKeepsChanging(): EstrelaError {
  return new EstrelaError(
    'UNSUPPORTED_SQL',
    'The schema kept changing while the statement was being checked. Run it again.',
  );
}

/** Takes a statement from its text to its plan and values. It never fails: a refusal is an outcome too, and has a decision. */
export function prepare(request: Request, purpose: Purpose): Eventually<Execution | Refusal> {
  const { context, connection, policies, statement } = request;
  let subject = NOBODY;
  const refused = (error: unknown): Refusal => ({ request, subject, error });
  try {
    // In shadow mode a statement that has lost its context still shows what it uses.
    if (purpose !== 'shadow') requireContext(context);
    subject = subjectOf(context);
    connection.requireSafeOptions();
    refuseTruncate(request);
    const extra = policies.extraSchemas.size > 0 ? policies.extraSchemas.get(statement.sql) : undefined;
    const outcome = attempt(request, subject, purpose, extra ?? NO_SCHEMAS, 1);
    return isPromise(outcome) ? outcome.catch(refused) : outcome;
  } catch (error) {
    return refused(error);
  }
}

/** Plans on the cached catalog, and starts again if a look at what the plan rests on shows that to be out of date. */
function attempt(
  request: Request,
  subject: Subject,
  purpose: Purpose,
  extra: readonly string[],
  count: number,
): Eventually<Execution | Refusal> {
  if (count > MOST_ATTEMPTS) throw schemaKeepsChanging();
  const planner = findPlanner(request, extra);
  // Not `andThen`: nearly always there is nothing to wait for, and then no callback has to be made.
  const outcome = isPromise(planner)
    ? planner.then((found) => plan(request, subject, purpose, found))
    : plan(request, subject, purpose, planner);
  return isPromise(outcome)
    ? outcome.then((made) => confirm(made, purpose, extra, count))
    : confirm(outcome, purpose, extra, count);
}

function confirm(
  outcome: Execution | Refusal,
  purpose: Purpose,
  extra: readonly string[],
  count: number,
): Eventually<Execution | Refusal> {
  const schemas =
    (outcome.plan ? undefined : addSchema(outcome, extra)) ??
    recheck(outcome, purpose === 'run')?.then((changed) => (changed ? extra : undefined));
  return (
    schemas?.then((next) => (next ? attempt(outcome.request, outcome.subject, purpose, next, count + 1) : outcome)) ??
    outcome
  );
}

function plan(request: Request, subject: Subject, purpose: Purpose, planner: Planner): Eventually<Execution | Refusal> {
  throwProblems(planner.problems);
  let selected: SelectedStatement | undefined;
  try {
    selected = planner.select(request.statement, subject, request.question);
    refuseUnlisted(selected);
    if (!request.question) reportUncovered(request, planner, selected);
    const caller = { request, subject, planner, selected };
    const made = purpose === 'shadow' ? [] : callPreHandlers(caller);
    if (!isPromise(made)) return executionOf(caller, made);
    return made.then((conditions) => executionOf(caller, conditions)).catch((error: unknown) => ({ ...caller, error }));
  } catch (error) {
    return { request, subject, planner, selected, error };
  }
}

function executionOf(
  { request, subject, planner, selected }: Caller,
  made: readonly (Statement | undefined)[],
): Execution {
  const sources = [selected.bindings];
  for (const condition of made) sources.push(condition?.bindings ?? []);
  const values = { subject, sources, escape: request.connection.escape };
  return { request, subject, planner, selected, plan: planner.plan(selected, made, values), values };
}

/** For a refusal of a table in a schema that the planner lacks: resolves to the schemas with that one, if it has tables. */
function addSchema(
  { request, planner, error }: Refusal,
  extra: readonly string[],
): Promise<readonly string[] | undefined> | undefined {
  const schema = unknownNameIn(error)?.tables[0]?.schema;
  if (!planner || schema === undefined || planner.inputs.catalog.schema(schema)) return undefined;
  const read = (since: number) => readSchema(request, planner.inputs.engine, schema, since);
  return (async () => {
    if ((await read(0)).tables.length === 0 && (await read(request.startedAt)).tables.length === 0) return undefined;
    // A handler may name another schema for each user, so the list must not grow with them.
    request.policies.extraSchemas.set(request.statement.sql, [...extra, schema].slice(-MOST_ATTEMPTS));
    return [...extra, schema];
  })();
}

/** For SQLite Knex writes it as a delete, which a filter would quietly turn into a partial one. */
function refuseTruncate({ origin }: Request): void {
  if (origin !== 'truncate') return;
  throw new EstrelaError(
    'UNSUPPORTED_SQL',
    'A truncate removes every row, hidden ones too. Use del(), or run it under estrela.unrestricted().',
  );
}

function refuseUnlisted({ written: { unlisted } }: SelectedStatement): void {
  if (!unlisted) return;
  const advice =
    'What it reads is not known. If it is safe for any user to call, list it under "functions" in the policy file.';
  throw new Unsupported(unlisted.construct, unlisted.start, advice);
}

function reportUncovered(
  { instance: { options, warn } }: Request,
  planner: Planner,
  { selection }: SelectedStatement,
): void {
  const { uncovered } = selection.pre;
  if (uncovered.length === 0 || warned.has(selection)) return;
  const error = uncoveredError(uncovered, planner.inputs.catalog);
  if (options.uncovered === 'error') throw error;
  // In shadow mode no table does yield no rows.
  if (options.mode === 'enforce') warn(`A table yields no rows. ${error.message}`);
  warned.add(selection);
}
