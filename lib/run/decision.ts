import type { Decision, DecisionPolicy, DecisionUse, Mode, Outcome } from '../common/decision';
import { EstrelaError } from '../common/errors';
import type { Applied, Selection, SetAside, TableUse } from '../policy/get-policy';
import { type Action, type Policy, restricts } from '../policy/policy';
import type { Subject } from '../policy/subject';
import type { Plan } from '../plan/build-plan';
import type { Prepared } from '../plan/analysed-statement';
import type { Ruling } from '../plan/selection';
import type { Snapshot } from '../plan/planner';
import type { Values } from '../plan/template';

/** How far the mediation of one statement has come. Enforcement acts on it and the decision is written from it, so the two cannot differ. */
export interface Trace {
  readonly statement: string;
  subject: Subject;
  snapshot?: Snapshot;
  prepared?: Prepared;
  ruling?: Ruling;
  exempt?: ReadonlySet<Policy>;
  plan?: Plan;
  values?: Values;
}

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

function shown({ plan, values }: Trace): string | null {
  try {
    return plan && values ? plan.template.show(values) : null;
  } catch (error) {
    // An attribute that cannot be bound, which is the very refusal being reported.
    if (error instanceof EstrelaError) return null;
    throw error;
  }
}

export function decisionOf(trace: Trace, mode: Mode, error?: unknown, reason?: string): Decision {
  const { statement, subject, snapshot, prepared, ruling, exempt, plan } = trace;
  const label = (table: TableUse['table']) => snapshot?.catalog.label(table) ?? table.name;
  const usesOf = (action: Action, { table, columns }: TableUse): DecisionUse[] =>
    (columns.size === 0 || action === 'delete' ? [null] : [...columns].map((column) => column.name)).map((column) => ({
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
  const selections: (readonly [Action, Selection])[] = ruling
    ? [
        ['read', ruling.pre],
        ...ruling.writes.map(({ action, selection }) => [action, selection] as const),
        ['read', ruling.post],
      ]
    : [];
  const isExempt = ({ bound }: Applied) => exempt?.has(bound.policy) ?? false;
  const restricted = selections.some(([action, { applied }]) =>
    applied.some((each) => !isExempt(each) && restricts(each.bound.policy, action)),
  );
  const refusal = error instanceof EstrelaError ? error : undefined;
  // An error of the database before there is a plan leaves the statement unsent too.
  const refused = refusal !== undefined || !plan;
  const outcome: Outcome =
    reason !== undefined
      ? 'unrestricted'
      : refused
        ? 'refused'
        : ruling?.pre.uncovered.length
          ? 'uncovered'
          : restricted
            ? 'restricted'
            : 'allowed';

  return {
    mode,
    outcome,
    user: subject.user,
    api: subject.apis[0] ?? null,
    apis: subject.apis,
    statement,
    sql: reason !== undefined || plan?.unchanged ? statement : shown(trace),
    uses: [
      ...(prepared?.uses ?? []).flatMap((use) => usesOf('read', use)),
      ...(ruling?.writes ?? []).flatMap(({ action, use }) => usesOf(action, use)),
    ],
    applied: selections.flatMap(([action, { applied }]) =>
      applied.map((each) => ({
        ...about(action, each),
        exempt: isExempt(each),
        reason: whyApplied(each.bound.policy, isExempt(each)),
      })),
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
    functions: [...(prepared?.reading.analysis.functions.keys() ?? [])],
    ...(refusal && {
      error: {
        code: refusal.code,
        message: refusal.message,
        ...(refusal.policy === undefined ? {} : { policy: refusal.policy }),
      },
    }),
    ...(reason === undefined ? {} : { reason }),
  };
}
