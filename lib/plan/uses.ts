import type { Column } from '../catalog/table';
import { groupBy } from '../common/collections';
import type { TableUse } from '../policy/get-policy';
import { type Analysis, isAggregated, type TableRef, type Use } from '../sql/analysis';

export function writtenRefs({ writes }: Analysis): Set<TableRef> {
  return new Set(writes.flatMap((write) => write.targets.map((target) => target.ref)));
}

/** The references that read their table: all but those that a write targets without naming a column. */
export function readingRefs(analysis: Analysis): TableRef[] {
  const written = writtenRefs(analysis);
  const named = new Set(analysis.uses.map((use) => use.ref));
  return analysis.refs.filter((ref) => !written.has(ref) || named.has(ref));
}

/** What a statement reads, table by table, in the terms of GetPolicy. */
export function tableUses(analysis: Analysis): TableUse[] {
  const usesByRef = groupBy(analysis.uses, (use) => use.ref);
  return [...groupBy(readingRefs(analysis), (ref) => ref.table)].map(([table, refs]) => {
    const uses = refs.flatMap((ref) => usesByRef.get(ref) ?? []);
    // An upsert that returns anything of the row that it meets also tells which row has this key.
    const returning = analysis.writes.filter(
      ({ node, targets }) => node.returning && targets.some(({ ref }) => refs.includes(ref)),
    );
    const keys = returning.flatMap((write) => write.conflictColumns);
    return {
      table,
      columns: new Set([...uses.map((use) => use.column), ...keys]),
      aggregation: aggregationOf(refs, uses),
    };
  });
}

/** The same with the key of every upsert. Even one that returns nothing leaves a mark on the row that has a masked value. */
export function withConflictColumns(uses: readonly TableUse[], { writes }: Analysis): TableUse[] {
  const all = new Map(uses.map((use) => [use.table, use]));
  for (const { targets, conflictColumns } of writes) {
    const table = conflictColumns.length > 0 ? targets[0]?.ref.table : undefined;
    if (table) all.set(table, { table, columns: new Set([...(all.get(table)?.columns ?? []), ...conflictColumns]) });
  }
  return [...all.values()];
}

function aggregationOf(refs: readonly TableRef[], uses: readonly Use[]): TableUse['aggregation'] {
  const aggregates: { function: string; column?: Column }[] = [];
  for (const ref of refs) {
    if (!isAggregated(ref.block)) return undefined;
    for (const { name, subject } of ref.block.aggregates) {
      // An aggregate of an expression or with a `filter` can pick rows out of a group, whatever columns it names.
      if (!subject) return undefined;
      if (subject === 'rows') aggregates.push({ function: name });
      else if (subject.ref === ref) aggregates.push({ function: name, column: subject.column });
    }
  }
  const others = uses.filter((use) => use.direct && !use.aggregate);
  return { aggregates, others: new Set(others.map((use) => use.column)) };
}
