import type { Written } from '../../sql/analysis';
import type { Filter } from '../conditions/condition';

/**
 * A check may read the very table that is written, as `team in (select team from members where member = :user.id)` does
 * on `members`. A row must not vouch for itself there, so such a check has to hold without the written rows' new
 * versions. And if an update changes what the subquery reads, it has to hold afterwards too.
 */

export function readsOwnTable({ condition }: Filter): boolean {
  return condition?.analysis.refs.some((ref) => ref !== condition.row && ref.table === condition.table) ?? false;
}

/** Whether an update can change what a check's subqueries find. */
export function feeds(check: Filter, { ref, columns }: Written): boolean {
  const { condition } = check;
  if (!condition || !readsOwnTable(check)) return false;
  const inner = condition.analysis.uses.filter((use) => use.ref !== condition.row && use.ref.table === ref.table);
  return ref.table.triggers || inner.some(({ column }) => column.computed || columns.includes(column));
}

/** The names of the views and stored functions that checks use. The written rows cannot be kept out of those. */
export function indirectSources(checks: readonly Filter[]): string[] {
  return checks
    .flatMap((check) => check.condition ?? [])
    .flatMap(({ analysis, row }) => [
      ...analysis.refs.flatMap((ref) =>
        ref !== row && ref.table.kind === 'view' ? [ref.table.name.toLowerCase()] : [],
      ),
      ...[...analysis.functions.keys()].map((name) => name.slice(name.lastIndexOf('.') + 1)),
    ]);
}
