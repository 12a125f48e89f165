import type { Table } from '../../catalog/table';
import type { DecisionCheck } from '../../common/decision';
import type { TableRef } from '../../sql/analysis';
import { displaces } from '../../sql/resolve/conflicts';
import type { Filter } from '../conditions/condition';
import type { Rewriter } from '../rewriter';
import type { StatementSelection } from '../selection';
import { bindingIndexes } from '../statement';
import type { Values } from '../template';
import { type CheckByForeseenKeys, planCheckByForeseenKeys } from './check-by-foreseen-keys';
import { type CheckByKeys, planCheckByKeys } from './check-by-keys';
import { type CheckByLocking, mayMissort, planCheckByLocking } from './check-by-locking';
import { type CheckByReturning, checkInsideCte, planCheckByReturning } from './check-by-returning';
import { type CheckByValues, planCheckByValues } from './check-by-values';
import type { Denial } from './denial';
import { Denials, uncheckable } from './denials';
import { describeChecks } from './describe-checks';
import { guardMerge } from './merge';
import { guardOldValues } from './old-values';
import { type Parents, planParents } from './parents';
import type { Proof } from './proof';
import { type Unquotable, unquotable } from './quoted-values';
import { requiredProofs } from './required-proofs';
import { indirectSources } from './self-reference';
import type { TargetRules } from './target-rules';

/** The statements that write some rows and have the database judge them. `run/writes/` has a file for each method. */
export type CheckMethod = CheckByValues | CheckByReturning | CheckByKeys | CheckByForeseenKeys | CheckByLocking;

export interface WritePlan {
  /** Undefined if these values settle every check, so that the statement can run alone. Throws if they fail one. */
  readonly checkFor: (values: Values) => CheckMethod | undefined;
  /** The reasons for which the statement fails itself to deny a row. */
  readonly denials: readonly Denial[];
  /** The views and stored functions that the checks of each table use. */
  readonly indirect: readonly { readonly table: Table; readonly names: readonly string[] }[];
  readonly parents: readonly Parents[];
  readonly unquotable: Unquotable;
  readonly describeChecks: (values: Values) => DecisionCheck[];
}

interface Surroundings {
  readonly selection: StatementSelection;
  readonly byRef: ReadonlyMap<TableRef, readonly Filter[]>;
  /** A post handler runs on what it returns. */
  readonly reshaped: boolean;
}

/** Has each upsert fail on a row that it may not update, and each update on one that it cannot be checked on. */
export function guardWrites(rewriter: Rewriter, targets: readonly TargetRules[]): Denials {
  const denials = new Denials(rewriter.engine);
  for (const rules of targets) {
    const {
      write: { node },
      ref: { table },
      main,
      conflict,
    } = rules;
    const restricted = conflict && conflict.filters.length + conflict.checks.length > 0;
    if (
      restricted &&
      displaces(node, main.written) &&
      (node.kind !== 'insert' || node.merge || node.arbiters.length > 0)
    )
      throw uncheckable(
        table,
        'it deletes whatever rows stand in its way. Use "or abort", or a table without "on conflict replace".',
      );
    guardOldValues(rewriter, rules, denials);
    if (node.kind !== 'insert' || !node.merge || !conflict?.filters.length) continue;
    if (node.conflicts === 'ignore')
      throw uncheckable(table, '"ignore" would hide the refusal of a merge. Use one or the other.');
    guardMerge(rewriter, rules, node.merge, denials);
    requireRollback(targets);
  }
  return denials;
}

/** To be called once the rewriter has finished. Undefined for a statement that writes nothing. */
export function planWrites(
  rewriter: Rewriter,
  targets: readonly TargetRules[],
  denials: Denials,
  { selection, byRef, reshaped }: Surroundings,
): WritePlan | undefined {
  if (targets.length === 0) return undefined;
  if (reshaped) requireRollback(targets);
  const indexes = bindingIndexes(rewriter.analysed.parsed.parameters);
  const candidates = targets.flatMap((rules) => {
    const missorts = mayMissort(rewriter, rules, byRef);
    const proofs: Proof[] = [...requiredProofs(rewriter, rules, indexes), ...(missorts ? [() => undefined] : [])];
    if (proofs.length > 0 && rules.write.cte) checkInsideCte(rewriter, rules, denials);
    // Most values settle their checks, so the statements for one are written only when some do not.
    return proofs.length === 0 || rules.write.cte
      ? []
      : [
          {
            rules,
            proofs,
            byValues: once(() => (targets.length === 1 ? planCheckByValues(rewriter, rules) : undefined)),
            check: once(() => planCheck(rewriter, rules, missorts)),
          },
        ];
  });
  return Object.freeze({
    checkFor: (values: Values) => {
      const [open, second] = candidates.filter(
        ({ proofs }) => proofs.filter((proof) => proof(values) !== true).length > 0,
      );
      if (second)
        throw uncheckable(
          second.rules.ref.table,
          'it needs checks on two tables. Update them one at a time, in a transaction.',
        );
      const byValues = open?.byValues();
      if (byValues?.suits(values)) return byValues;
      if (open) requireRollback(targets);
      return open?.check();
    },
    denials: denials.list,
    indirect: targets
      .map(({ ref, main, conflict }) => ({
        table: ref.table,
        names: indirectSources([...main.checks, ...(conflict?.checks ?? [])]),
      }))
      .filter(({ names }) => names.length > 0),
    parents: targets.flatMap((rules) => planParents(rewriter, rules) ?? []),
    unquotable: unquotable(selection),
    describeChecks: (values: Values) => describeChecks(rewriter, targets, values),
  });
}

function planCheck(rewriter: Rewriter, rules: TargetRules, missorts: boolean): CheckMethod {
  const { capabilities } = rewriter.engine;
  const { node } = rules.write;
  if (capabilities.has('snapshot-returning')) return planCheckByReturning(rewriter, rules);
  if (node.kind !== 'insert' && !capabilities.has('update-returning'))
    return planCheckByLocking(rewriter, rules, node, missorts);
  return (capabilities.has('insert-returning') ? planCheckByKeys : planCheckByForeseenKeys)(rewriter, rules);
}

function requireRollback(targets: readonly TargetRules[]): void {
  for (const { table } of targets.map(({ ref }) => ref)) {
    if (table.nonTransactional === undefined) continue;
    throw uncheckable(
      table,
      `its storage (${table.nonTransactional}) cannot roll back a row that fails. Use a transactional table, such as InnoDB.`,
    );
  }
}

function once<T>(make: () => T): () => T {
  let made: [T] | undefined;
  return () => (made ??= [Object.freeze(make())])[0];
}
