import { EstrelaError } from '../common/errors';
import { andThen, type Eventually, isPromise } from '../common/eventually';
import { requireContext, subjectOf } from '../context/context';
import { NOBODY, type Subject } from '../context/subject';
import type { Planner, SelectedStatement } from '../plan/planner';
import type { StatementSelection } from '../plan/selection';
import { uncoveredError } from '../plan/uncovered';
import { throwProblems } from '../policy/registry';
import { Unsupported } from '../sql/refusal';
import type { Execution, Refusal, Request } from './execution';
import { findPlanner, readSchema } from './find-planner';
import { recheck, unknownNameIn } from './freshness';
import { callPreHandlers } from './handlers';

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
  const planned = andThen(findPlanner(request, extra), (planner) => plan(request, subject, purpose, planner));
  return andThen(planned, (outcome) => {
    const again = (schemas: readonly string[]) => attempt(request, subject, purpose, schemas, count + 1);
    const adding = outcome.plan ? undefined : addSchema(outcome, extra);
    if (adding) return adding.then((schemas) => (schemas ? again(schemas) : outcome));
    return recheck(outcome, purpose === 'run')?.then((changed) => (changed ? again(extra) : outcome)) ?? outcome;
  });
}

function plan(request: Request, subject: Subject, purpose: Purpose, planner: Planner): Eventually<Execution | Refusal> {
  throwProblems(planner.problems);
  let selected: SelectedStatement | undefined;
  const refused = (error: unknown): Refusal => ({ request, subject, planner, selected, error });
  try {
    const known = (selected = planner.select(request.statement, subject));
    refuseUnlisted(known);
    reportUncovered(request, planner, known);
    const conditions = purpose === 'shadow' ? [] : callPreHandlers({ request, subject, planner, selected });
    const execution = andThen(conditions, (made): Execution => {
      const sources = [known.bindings, ...made.map((condition) => condition?.bindings ?? [])];
      const values = { subject, sources, escape: request.connection.escape };
      return { request, subject, planner, selected: known, plan: planner.plan(known, made, values), values };
    });
    return isPromise(execution) ? execution.catch(refused) : execution;
  } catch (error) {
    return refused(error);
  }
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

function refuseUnlisted({ analysed: { unlisted } }: SelectedStatement): void {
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
