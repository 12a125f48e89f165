import type { Table } from '../catalog/table';
import type { Action, Decision, DecisionPolicy, DecisionUse, Outcome } from '../common/decision';
import { EstrelaError } from '../common/errors';
import { subjectOf } from '../context/context';
import { NOBODY } from '../context/subject';
import type { Applied, Selection, SetAside, TableUse } from '../policy/get-policy';
import { type Policy, restricts } from '../policy/policy';
import type { Execution, Refusal, Request } from './execution';

/** Writes down what was made of a statement. */

type Facts = Execution | Omit<Refusal, 'error'>;

const WHY_ASIDE: Readonly<Record<SetAside['why'], (by: string) => string>> = {
  overridden: (by) => `The API's policy "${by}" names the same columns.`,
  replaced: (by) => `The aggregate policy "${by}" fits the statement.`,
  'does not fit': () => 'The statement uses the table otherwise than through its aggregates and "by" columns.',
};

function whyApplied({ trigger, apis, body }: Policy, exempt: boolean): string {
  const cause = {
    fields: 'A column of it is used',
    together: 'Its columns are used together',
    aggregate: 'The statement fits its aggregates',
  }[trigger.kind];
  const closed = body.kind === 'allow' && !body.allow ? ' It lets no row through.' : '';
  return `${cause}${apis ? ' through an API that it lists' : ''}.${exempt ? ' Its "unless" lets this user through.' : closed}`;
}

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
    ...usesAndPolicies(facts),
    functions: [...(selected?.analysed.analysis.functions.keys() ?? [])],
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

function selectionsOf({ selected }: Facts): (readonly [Action, Selection])[] {
  if (!selected) return [];
  const { pre, writes, post } = selected.selection;
  return [['read', pre], ...writes.map(({ action, selection }) => [action, selection] as const), ['read', post]];
}

function outcomeOf(execution: Execution): Outcome {
  const { selection, exempt } = execution.selected;
  if (selection.pre.uncovered.length > 0) return 'uncovered';
  const restricted = selectionsOf(execution).some(([action, { applied }]) =>
    applied.some(({ bound: { policy } }) => !exempt.has(policy) && restricts(policy, action)),
  );
  return restricted ? 'restricted' : 'allowed';
}

function rewrittenSql({ request, plan, values }: Facts): string | null {
  try {
    return !plan ? null : plan.unchanged ? request.statement.sql : plan.template.show(values);
  } catch (error) {
    // An attribute that cannot be bound, which is the very refusal being reported.
    if (error instanceof EstrelaError) return null;
    throw error;
  }
}

function usesAndPolicies(facts: Facts): Pick<Decision, 'uses' | 'applied' | 'setAside' | 'uncovered'> {
  const { planner, selected } = facts;
  const selections = selectionsOf(facts);
  const label = (table: Table) => planner?.inputs.catalog.label(table) ?? table.name;
  const usesOf = (action: Action, { table, columns }: TableUse): DecisionUse[] =>
    (columns.size === 0 || action === 'delete' ? [null] : [...columns].map(({ name }) => name)).map((column) => ({
      action,
      table: label(table),
      column,
    }));
  const about = (
    action: Action,
    { bound: { policy }, table, fields }: Applied | SetAside,
  ): Omit<DecisionPolicy, 'reason'> => ({
    policy: policy.name,
    phase: policy.phase,
    action,
    table: label(table),
    columns: fields.flatMap((field) => field.column?.name ?? []),
  });
  return {
    uses: [
      ...(selected?.analysed.uses ?? []).flatMap((use) => usesOf('read', use)),
      ...(selected?.selection.writes ?? []).flatMap(({ action, use }) => usesOf(action, use)),
    ],
    applied: selections.flatMap(([action, { applied }]) =>
      applied.map((each) => {
        const exempt = selected?.exempt.has(each.bound.policy) ?? false;
        return { ...about(action, each), exempt, reason: whyApplied(each.bound.policy, exempt) };
      }),
    ),
    setAside: selections.flatMap(([action, { setAside }]) =>
      setAside.map((each) => {
        const by = each.by?.policy.name;
        return { ...about(action, each), reason: WHY_ASIDE[each.why](by ?? ''), ...(by === undefined ? {} : { by }) };
      }),
    ),
    uncovered: selections.flatMap(([action, { uncovered }]) =>
      uncovered.map(({ table, column }) => ({ action, table: label(table), column: column?.name ?? null })),
    ),
  };
}
