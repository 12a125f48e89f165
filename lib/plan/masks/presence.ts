import type { Column } from '../../catalog/table';
import type { Applied } from '../../policy/get-policy';
import type { TableRef } from '../../sql/analysis';
import type { Rewriter } from '../rewriter';
import { type Appearance, appearancesOf, unreachable } from './appearances';
import { ExtraColumns } from '../extra-columns';
import { witnessesOf } from './masked-value';

/**
 * A post handler is not given the empty side of an outer join, so a row that is taken for one goes out unmasked. Values
 * in the result cannot tell: another handler, a type parser or JSON can make any of them null. So the database says
 * it, in a column of its own.
 */

function unmaskedWitnesses(rewriter: Rewriter, ref: TableRef): Column[] {
  return witnessesOf(ref.table, rewriter.catalog).filter((column) => !rewriter.isMasked(ref, column));
}

/** The references that have no such column, and have to become derived tables with a constant one. */
export function tablesToMark(rewriter: Rewriter, applied: readonly Applied[]): Set<TableRef> {
  const marked = new Set<TableRef>();
  for (const entry of applied) {
    for (const appearance of appearancesOf(rewriter.analysis, entry)) {
      const { ref } = appearance;
      if (!ref.optional || unmaskedWitnesses(rewriter, ref).length > 0) continue;
      if (!new ExtraColumns(rewriter).canWidenTable(ref)) throw untellable(entry, appearance);
      marked.add(ref);
    }
  }
  return marked;
}

/** Adds a column that is 1 where the appearance has no row and 0 where it has, and returns its name. */
export function addAbsenceColumn(
  rewriter: Rewriter,
  extra: ExtraColumns,
  appearance: Appearance,
  selected: readonly Column[],
  entry: Applied,
): string {
  const { ref } = appearance;
  const witnesses = unmaskedWitnesses(rewriter, ref);
  const free = extra.canAdd(appearance);
  // Where rows are merged, only a column that is selected anyway leaves the groups as they are.
  const witness = free ? witnesses[0] : witnesses.find((column) => selected.includes(column));
  if (!free && !(witness && extra.canAdd(appearance, true))) throw untellable(entry, appearance);
  if (!ref.optional) return extra.addValue(appearance, { expression: '0', groupable: true, missing: '1' });

  const source = witness
    ? rewriter.column(ref, witness)
    : `${rewriter.placement(ref).qualifier}.${rewriter.markers.get(ref) ?? ''}`;
  // On PostgreSQL a composite value whose fields are all NULL "is null" too.
  const test = rewriter.engine.syntax.features.has('whole-row-references') ? 'is not distinct from null' : 'is null';
  return extra.addValue(appearance, {
    expression: `case when ${source} ${test} then 1 else 0 end`,
    source: witness?.type === 'other' ? undefined : source,
    groupable: true,
    missing: '1',
  });
}

function untellable(entry: Applied, appearance: Appearance) {
  return unreachable(
    entry,
    appearance,
    'are on the optional side of an outer join, and cannot be told from its empty rows here',
  );
}
