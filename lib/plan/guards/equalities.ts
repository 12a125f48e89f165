import { clausesOf, type TableRef } from '../../sql/analysis';
import { conjuncts, contains, type Expression, isWithin } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import type { Site } from './site';

/** From `owner = 1`, SQLite puts 1 for `owner` everywhere, in a guard's test too. This hides such equalities from that step. */
export function keepEqualities(
  { analysis, engine, edits }: Rewriter,
  filters: ReadonlyMap<TableRef, readonly Filter[]>,
  sites: readonly Site[],
): void {
  const [open, close] = engine.unfolded?.equality ?? [];
  if (open === undefined || close === undefined) return;
  const tested = new Set(
    [...filters.values()]
      .flat()
      .flatMap(({ condition }) => (condition ? columnsRead(condition, condition.parsed.tree) : [])),
  );
  const isTested = (part: Expression) =>
    part.kind === 'column' &&
    (analysis.joinColumns.length > 0 ||
      analysis.meanings.get(part)?.outputs.some(({ flows }) => flows.some(({ column }) => tested.has(column))) ===
        true);
  const isGuarded = (node: Expression) =>
    sites.some(
      ({ form, span }) =>
        form === 'condition' &&
        isWithin(node, span) &&
        !analysis.subqueries.some((each) => isWithin(each, span) && isWithin(node, each)),
    );
  for (const block of analysis.blocks) {
    const conditions = [
      ...clausesOf(block).map(([, condition]) => condition),
      ...(block.select?.having.condition ? [block.select.having.condition] : []),
    ];
    for (const node of conditions.flatMap(conjuncts).filter((each) => contains(each, isTested) && !isGuarded(each))) {
      edits.insert(node.start, Rank.OpenBrackets, [` ${open}(`]);
      edits.insert(node.end, Rank.CloseBrackets, [`)${close} `]);
    }
  }
}
