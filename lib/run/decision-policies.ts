import type { Table } from '../catalog/table';
import type { Action, AppliedPolicy, Decision, DecisionPolicy, DecisionUse } from '../common/decision';
import type { SelectedStatement } from '../plan/planner';
import type { Applied, Selection, SetAside, TableUse } from '../policy/get-policy';
import { alternativesOf, isBoundary, type Policy } from '../policy/policy';

/** What a decision says of a statement's uses and policies. */

type Label = (table: Table) => string;

const WHY_ASIDE: Readonly<Record<SetAside['why'], (by: string) => string>> = {
  overridden: (by) => `The API's policy "${by}" names the same columns.`,
  replaced: (by) => `The aggregate policy "${by}" fits the statement.`,
  'does not fit': () => 'The statement uses the table otherwise than through its aggregates and "by" columns.',
};

const CAUSES = {
  fields: 'A column of it is used',
  together: 'Its columns are used together',
  aggregate: 'The statement fits its aggregates',
};

function writesOf({ selection: { writes, asked } }: SelectedStatement) {
  return [...writes, ...(asked ? [asked] : [])];
}

export function selectionsOf(selected: SelectedStatement): (readonly [Action, Selection])[] {
  const { pre, post } = selected.selection;
  return [
    ['read', pre],
    ...writesOf(selected).map(({ action, selection }) => [action, selection] as const),
    ['read', post],
  ];
}

export function usesAndPolicies(
  selected: SelectedStatement,
  label: Label,
): Pick<Decision, 'uses' | 'applied' | 'setAside' | 'uncovered'> {
  const selections = selectionsOf(selected);
  const usesOf = (action: Action, { table, columns }: TableUse): DecisionUse[] =>
    (columns.size === 0 || action === 'delete' ? [null] : [...columns].map(({ name }) => name)).map((column) => ({
      action,
      table: label(table),
      column,
    }));
  return {
    uses: [
      ...selected.selection.reads.flatMap((use) => usesOf('read', use)),
      ...writesOf(selected).flatMap(({ action, use }) => usesOf(action, use)),
    ],
    applied: appliedPolicies(selected, label),
    setAside: selections.flatMap(([action, { setAside }]) =>
      setAside.map((each) => {
        const by = each.by?.policy.name;
        return {
          ...about(action, each, label),
          reason: WHY_ASIDE[each.why](by ?? ''),
          ...(by === undefined ? {} : { by }),
        };
      }),
    ),
    uncovered: selections.flatMap(([action, { uncovered }]) =>
      uncovered.map(({ table, column }) => ({ action, table: label(table), column: column?.name ?? null })),
    ),
  };
}

function about(
  action: Action,
  { bound: { policy }, table, fields }: Applied | SetAside,
  label: Label,
): Omit<DecisionPolicy, 'reason'> {
  const columns = fields.flatMap((field) => field.column?.name ?? []);
  return { policy: policy.name, phase: policy.phase, action, table: label(table), columns };
}

function appliedPolicies(selected: SelectedStatement, label: Label): AppliedPolicy[] {
  const { standing, defaults = [] } = selected;
  const entries: { action: Action; applied: Applied; via?: Policy }[] = selectionsOf(selected).flatMap(
    ([action, { applied }]) => applied.map((each) => ({ action, applied: each })),
  );
  const giving = defaults.map(({ applied }) => ({ action: 'insert' as const, applied }));
  for (const entry of [...giving, ...standing.reached]) {
    const { bound, table } = entry.applied;
    if (
      !entries.some(
        ({ action, applied }) =>
          action === entry.action && applied.bound.policy === bound.policy && applied.table === table,
      )
    )
      entries.push(entry);
  }
  return entries.map(({ action, applied, via }) => {
    const { policy } = applied.bound;
    const exempt = standing.exempt.has(policy);
    const all = alternativesOf(policy);
    const alternatives = all.flatMap((each, index) => (standing.unmet.has(each) ? [] : [index + 1]));
    const given = defaults.flatMap((each) =>
      action === 'insert' && each.policy === policy && each.applied.table === applied.table ? [each.column.name] : [],
    );
    const facts = {
      exempt,
      ...(isBoundary(policy) && { kind: 'boundary' as const }),
      ...(policy.otherwise && { kind: 'mask' as const }),
      ...(all.length > 0 && !exempt && { alternatives }),
      ...(via && { via: via.name }),
      ...(given.length > 0 && { defaults: given }),
    };
    return { ...about(action, applied, label), ...facts, reason: whyApplied(policy, facts) };
  });
}

function whyApplied(
  policy: Policy,
  { exempt, kind, alternatives, via, defaults }: Omit<AppliedPolicy, keyof DecisionPolicy>,
): string {
  const { trigger, apis, body } = policy;
  const cause =
    via !== undefined
      ? `The policy "${via}" follows its table`
      : kind === 'boundary'
        ? 'It is a boundary of the table'
        : CAUSES[trigger.kind];
  const isClosed = (body.kind === 'allow' && !body.allow) || alternatives?.length === 0;
  const sentences = [
    `${cause}${apis ? ' through an API that it lists' : ''}.`,
    exempt && 'Its "unless" lets this user through.',
    alternatives &&
      (alternatives.length > 0
        ? `For this user: alternative ${alternatives.join(' or ')}.`
        : 'None of its alternatives is for this user.'),
    !exempt &&
      kind === 'mask' &&
      (isClosed ? 'It masks the value in every row.' : 'It masks the value in the rows that fail it.'),
    !exempt && kind !== 'mask' && isClosed && 'It lets no row through.',
    defaults && `It gives the default of ${defaults.join(', ')}.`,
  ];
  return sentences.filter(Boolean).join(' ');
}
