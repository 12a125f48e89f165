import { EstrelaError } from '../common/errors';
import type { Applied } from '../policy/get-policy';
import type { Policy } from '../policy/policy';
import { isExempt } from '../policy/subject';
import { UnknownName, Unsupported } from '../sql/refusal';
import { collapseLists, countMarks, nativeText, spellOutArrays, type Statement } from '../plan/statement';
import type { Channel } from './connection';
import { compileCondition, type Condition } from '../plan/conditions/condition';
import { type Eventually, type HandlerCalls, handlerFailed } from './handlers';
import { buildPlan, type Plan, uncoveredError } from '../plan/build-plan';
import { type Case, prepare } from '../plan/analysed-statement';
import type { Snapshot } from '../plan/planner';
import type { Values } from '../plan/template';
import type { Trace } from './decision';

/** A statement that is ready to run. */
export interface Planned {
  readonly plan: Plan;
  readonly values: Values;
}

export interface PlanningOptions {
  readonly uncovered: 'empty' | 'error';
  readonly warn: (message: string) => void;
}

/** Handlers can make any number of conditions; the plans of one statement must not grow with them. */
const MOST_VARIANTS = 32;
const NOBODY: ReadonlySet<Policy> = new Set();

/** A pre handler's condition does not fit the catalog, which may be out of date. */
export function isStaleName(error: unknown): UnknownName | undefined {
  const fault = error instanceof EstrelaError && error.code === 'HANDLER_FAILED' ? error.cause : error;
  return fault instanceof UnknownName ? fault : undefined;
}

/**
 * Finds or builds the plan for a statement, and notes each step in `trace`. It is synchronous unless a pre handler
 * is not. Without `calls` none is, and each is taken to add no condition.
 */
export function planStatement(
  snapshot: Snapshot,
  statement: Statement,
  trace: Trace,
  channel: Channel,
  options: PlanningOptions,
  calls?: HandlerCalls,
): Eventually<Planned> {
  const { subject } = trace;
  trace.snapshot = snapshot;
  trace.plan = trace.ruling = trace.prepared = undefined;
  const { prepared, bindings } = prepare(snapshot, statement);
  const found = prepared.under(subject.apis);
  const { ruling } = found;
  trace.prepared = prepared;
  trace.ruling = ruling;
  if (prepared.unlisted) {
    const advice =
      'What it reads is not known. If it is safe for any user to call, list it under "functions" in the policy file.';
    throw new Unsupported(prepared.unlisted.construct, prepared.unlisted.start, advice);
  }

  const exempt =
    ruling.conditional.length === 0
      ? NOBODY
      : new Set(ruling.conditional.filter((policy) => isExempt(policy, subject.user)));
  trace.exempt = exempt;
  if (ruling.pre.uncovered.length > 0) reportUncovered(found, snapshot, options);
  const calm = prepared.isCalm(bindings);

  const finish = (conditions: readonly (Statement | undefined)[]): Planned => {
    let key = calm ? '' : '!';
    for (const policy of exempt) key += `${policy.index},`;
    for (const condition of conditions) key += `\0${condition?.sql ?? ''}`;
    let plan = found.plans.get(key);
    if (!plan) {
      const supplied = ruling.handlers.map((entry, index) => compileSupplied(entry, conditions[index], snapshot));
      plan = buildPlan(prepared.reading, ruling, { exempt, calm, supplied }, snapshot);
      if (found.plans.size >= MOST_VARIANTS) found.plans.clear();
      if (key.length <= snapshot.setting.limits.cacheCharacters / 100) found.plans.set(key, plan);
    }
    const values = {
      subject,
      sources: [bindings, ...conditions.map((condition) => condition?.bindings ?? [])],
      escape: channel.escape,
    };
    trace.plan = plan;
    trace.values = values;
    return { plan, values };
  };
  if (ruling.handlers.length === 0 || !calls) return finish([]);

  const conditions: (Statement | undefined)[] = [];
  const next = (): Eventually<Planned> => {
    const entry = ruling.handlers[conditions.length];
    if (!entry) return finish(conditions);
    const { policy } = entry.bound;
    const take = (condition: Statement | undefined) => {
      conditions.push(condition && shapeSupplied(policy, condition, snapshot));
      return next();
    };
    const supplied = exempt.has(policy) ? undefined : calls.filter(policy, entry.table);
    return supplied instanceof Promise ? supplied.then(take) : take(supplied);
  };
  return next();
}

function reportUncovered(found: Case, snapshot: Snapshot, { uncovered, warn }: PlanningOptions): void {
  if (uncovered === 'error') throw uncoveredError(found.ruling, snapshot);
  if (!found.warned) warn(`A table yields no rows. ${uncoveredError(found.ruling, snapshot).message}`);
  found.warned = true;
}

function shapeSupplied(policy: Policy, condition: Statement, { engine }: Snapshot): Statement {
  try {
    const spelled = spellOutArrays(condition, engine.syntax);
    const plain = countMarks(spelled.sql) === spelled.bindings.length && !/['#$]|--|\/\*/.test(spelled.sql);
    return plain ? collapseLists(spelled) : spelled;
  } catch (error) {
    throw error instanceof EstrelaError
      ? handlerFailed(policy, `made a condition that cannot be used. ${error.message}`, error)
      : error;
  }
}

function compileSupplied(
  { bound: { policy }, table }: Applied,
  supplied: Statement | undefined,
  { engine, setting }: Snapshot,
): Condition | undefined {
  if (!supplied) return undefined;
  try {
    const condition = compileCondition(nativeText(supplied.sql, engine.syntax), policy, table, setting);
    if (condition.parsed.parameters.filter((token) => token.kind === 'placeholder').length === supplied.bindings.length)
      return condition;
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    const advice = error instanceof UnknownName ? error.advice : 'The query takes where-clauses only.';
    throw handlerFailed(policy, `made a condition with ${error.construct}. ${advice}`, error);
  }
  throw handlerFailed(policy, 'made a condition whose bindings do not match its placeholders.');
}
