import type { Table } from '../../catalog/catalog';
import type { Engine } from '../../dialects/dialect';
import type { Written } from '../../sql/analysis';
import type { Channel } from '../../run/connection';
import type { Filter } from '../conditions/condition';
import { type TargetRules, uncheckable } from './rules';

/**
 * A check may read the very table that is written, as `team in (select team from members where member = :user.id)` does
 * on `members`. A row must not vouch for itself there, so such a check has to hold without the written rows' new
 * versions. And if an update changes what the subquery reads, it has to hold afterwards too.
 */

export function readsOwnTable({ condition }: Filter): boolean {
  return condition?.analysis.refs.some((ref) => ref !== condition.subject && ref.table === condition.table) ?? false;
}

/** Whether an update can change what a check's subqueries find. */
export function feeds(check: Filter, { ref, columns }: Written): boolean {
  const { condition } = check;
  if (!condition || !readsOwnTable(check)) return false;
  const inner = condition.analysis.uses.filter((use) => use.ref !== condition.subject && use.ref.table === ref.table);
  return ref.table.triggers || inner.some(({ column }) => column.computed || columns.includes(column));
}

/**
 * The written rows cannot be kept out of a view or a stored function. Returns a step that refuses the write if a check
 * reaches its table through one, going by the names in their definitions. Undefined if the checks use neither.
 */
export function indirectReads(rules: TargetRules, engine: Engine): ((channel: Channel) => Promise<void>) | undefined {
  const conditions = [...rules.main.checks, ...(rules.conflict?.checks ?? [])].flatMap(
    (check) => check.condition ?? [],
  );
  const used = conditions.flatMap(({ analysis, subject }) => [
    ...analysis.refs.flatMap((ref) =>
      ref !== subject && ref.table.kind === 'view' ? [ref.table.name.toLowerCase()] : [],
    ),
    ...[...analysis.functions.keys()].map((name) => name.slice(name.lastIndexOf('.') + 1)),
  ]);
  if (used.length === 0) return undefined;
  let culprit: { readonly name: string | undefined } | undefined;
  return async (channel) => {
    culprit ??= { name: findReader(await engine.readDefinitions(channel.ask), used, rules.ref.table) };
    if (culprit.name === undefined) return;
    const stable = engine.capabilities.has('snapshot-returning') ? ', or declare the function stable' : '';
    throw uncheckable(
      rules,
      `its check reads that table through "${culprit.name}", where a written row could vouch for itself. Name the table in the condition${stable}.`,
    );
  };
}

function findReader(
  definitions: Awaited<ReturnType<Engine['readDefinitions']>>,
  used: readonly string[],
  table: Table,
): string | undefined {
  const mentions = (text: string, name: string) =>
    new RegExp(`(?<![\\w$])${name.replace(/\W/g, '[^]')}(?![\\w$])`, 'i').test(text);
  const seen = new Set<unknown>();
  const reaches = (definition: (typeof definitions)[number]): boolean => {
    const { text } = definition;
    if (seen.has(definition)) return false;
    seen.add(definition);
    // A definition that this account may not see could say anything.
    return (
      text === '' ||
      mentions(text, table.name) ||
      definitions.some((other) => mentions(text, other.name) && reaches(other))
    );
  };
  return definitions.find(
    (definition) => definition.seesWrites && used.includes(definition.name.toLowerCase()) && reaches(definition),
  )?.name;
}
