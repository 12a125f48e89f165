import type { Decision, Outcome } from '../common/decision';
import { EstrelaError } from '../common/errors';
import { subjectOf } from '../context/context';
import { NOBODY } from '../context/subject';
import { restricts } from '../policy/policy';
import { selectionsOf, usesAndPolicies } from './decision-policies';
import type { Execution, Refusal, Request } from './execution';

/** Writes down what was made of a statement. */

type Facts = Execution | Omit<Refusal, 'error'>;

export function announce(facts: Facts | undefined, failure: unknown): void {
  const decisions = facts?.request.instance.decisions;
  if (facts && decisions?.wanted) decisions.emit(decisionOf(facts, failure));
}

export function unrestrictedDecision(request: Request, reason: string): Decision {
  let subject = NOBODY;
  try {
    subject = subjectOf(request.context);
  } catch {
    // This may be the very lookup that finds the user.
  }
  return { ...decisionOf({ request, subject }), outcome: 'unrestricted', sql: request.statement.sql, reason };
}

export function decisionOf(facts: Facts, error?: unknown): Decision {
  const {
    request: { instance, statement, context },
    subject,
    selected,
  } = facts;
  const refusal = error instanceof EstrelaError ? error : undefined;
  return {
    mode: instance.options.mode,
    // An error of the database before there is a plan leaves the statement unsent too.
    outcome: refusal !== undefined || !facts.plan ? 'refused' : outcomeOf(facts),
    user: subject.user,
    api: subject.apis[0] ?? null,
    apis: subject.apis,
    statement: statement.sql,
    sql: rewrittenSql(facts),
    ...(selected
      ? usesAndPolicies(selected, (table) => facts.planner?.inputs.catalog.label(table) ?? table.name)
      : { uses: [], applied: [], setAside: [], uncovered: [] }),
    functions: [...(selected?.written.analysis.functions.keys() ?? [])],
    ...(facts.plan?.unindexed.length ? { unindexed: facts.plan.unindexed } : {}),
    ...(refusal && {
      error: {
        code: refusal.code,
        message: refusal.message,
        ...(refusal.policy === undefined ? {} : { policy: refusal.policy }),
      },
    }),
    ...(context.kind === 'user' && context.late && { late: true }),
  };
}

function outcomeOf(execution: Execution): Outcome {
  const {
    selection,
    standing: { exempt },
  } = execution.selected;
  if (selection.pre.uncovered.length > 0) return 'uncovered';
  const restricted = selectionsOf(execution.selected).some(([action, { applied }]) =>
    applied.some(({ bound: { policy } }) => !exempt.has(policy) && restricts(policy, action)),
  );
  return restricted ? 'restricted' : 'allowed';
}

function rewrittenSql({ request, selected, plan, values }: Facts): string | null {
  try {
    return !plan ? null : plan.unchanged && !selected.defaults ? request.statement.sql : plan.template.show(values);
  } catch (error) {
    // An attribute that cannot be bound, which is the very refusal being reported.
    if (error instanceof EstrelaError) return null;
    throw error;
  }
}
