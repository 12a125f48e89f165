import type { Column } from '../../catalog/table';
import type { Expression } from '../../sql/tree';
import { renderFilters } from '../conditions/render';
import type { Edits } from '../edits';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql, Template } from '../template';
import type { Denial } from './denial';
import { uncheckable } from './denials';
import type { StoredRows } from './stored-rows';
import { conflictDenial, type TargetRules } from './target-rules';

export interface Replace {
  /** For each new row, selects the key `k` of those that stand in its way, and whether each is `permitted`. */
  readonly lookups: readonly (Template | undefined)[];
  readonly denial: Denial;
  /** The engine deletes those rows itself, and the table is counted before and after. */
  readonly counts: boolean;
}

/**
 * `replace` deletes whatever stands in its way and tells nobody. So those rows are looked up first, by each unique key.
 * Lest one be missed, or arrive meanwhile: on MySQL they are deleted by key and the `replace` becomes an `insert`,
 * which fails on any other; on SQLite, which has one writer, the table's rows are counted before and after.
 */
export function planReplace(rewriter: Rewriter, edits: Edits, rules: TargetRules, stored: StoredRows): Replace {
  const { engine } = rewriter;
  const { main, conflict, write } = rules;
  const counts = engine.capabilities.has('single-writer');
  const reads = rewriter.analysis.blocks.some(({ select }) => select?.from);
  if (!main.written.rows || reads)
    throw uncheckable(
      rules.ref.table,
      'the rows that it replaces cannot be told from a select. List the values, or use onConflict().merge().',
    );
  if (!counts) edits.replace(write.node.verb, ['insert']);

  const permitted = conflict?.filters.length
    ? sql`case when ${renderFilters(conflict.filters, stored.placement, engine)} then 1 else 0 end`
    : ['1'];
  const lookups = main.written.rows.map((row) => {
    const matches = rules.ref.table.keys.flatMap((key) =>
      key.plain ? matchOf(rewriter, rules, stored, key.columns, row) : [],
    );
    const text = sql`select ${stored.literal(stored.placement.qualifier)} as k, ${permitted} as permitted from ${stored.from} where ${joinParts(matches, ' or ')}${stored.tail}`;
    return matches.length === 0 ? undefined : new Template(text, engine);
  });
  return { lookups, counts, denial: conflict ? conflictDenial(conflict) : { why: '' } };
}

/** The condition that a stored row has this row's values in a unique key. None if the statement does not spell them out. */
function matchOf(
  rewriter: Rewriter,
  rules: TargetRules,
  stored: StoredRows,
  names: readonly string[],
  row: readonly (Expression | undefined)[],
): Part[][] {
  const { ref, main } = rules;
  const equalities: Part[][] = [];
  for (const column of names.flatMap((name): Column | [] => rewriter.catalog.column(ref.table, name) ?? [])) {
    const cell = row[main.written.columns.indexOf(column)];
    const omitted = !cell || (cell.kind === 'value' && cell.text === 'default');
    // A key that the engine makes up is not looked for. If it does meet a row, the write fails.
    if (omitted || cell.kind !== 'value') return [];
    const value = rewriter.untouched.render(cell);
    // MySQL compares text with a number as numbers, under which `'a' = 0`.
    const text = column.type === 'text' && !rewriter.engine.capabilities.has('single-writer');
    equalities.push(
      sql`${stored.placement.qualifier}.${rewriter.engine.quote(column.name)} = ${text ? sql`concat(${value})` : value}`,
    );
  }
  return [sql`(${joinParts(equalities, ' and ')})`];
}
