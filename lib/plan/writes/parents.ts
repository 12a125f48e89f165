import { unique } from '../../common/collections';
import { columnsRead } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import { sql, Template, type Values } from '../template';
import type { Denial } from './denial';
import { uncheckable } from './denials';
import { givenRows, ROW } from './insert-values';
import { constantOf, isStoredAsGiven } from './proof';
import type { TargetRules } from './target-rules';

/** Under `references`, a parent that is missing must not be told from one that is hidden. */
export interface Parents {
  /** For both. */
  readonly denial: Denial;
  /** Selects a row if some parent is either. Throws if that has to be known beforehand, and cannot be. */
  readonly lookupFor: (values: Values) => Template | undefined;
}

/**
 * MySQL tests a foreign key as it stores each row, and under `ignore` skips that row. What became of the write would then
 * tell the two apart, so the parents are looked up before it.
 */
export function planParents(rewriter: Rewriter, rules: TargetRules): Parents | undefined {
  const { engine, analysed } = rewriter;
  const {
    write: { node },
    ref,
    main,
    conflict,
  } = rules;
  const denial = [...main.checks, ...(conflict?.checks ?? [])].find((check) => check.denial?.first)?.denial;
  const checks = main.checks.filter((check) => check.denial?.first);
  if (!denial) return undefined;
  if (checks.length === 0 || !engine.capabilities.has('immediate-foreign-keys'))
    return { denial, lookupFor: () => undefined };

  const columns = unique(
    checks.flatMap(({ condition }) => (condition ? columnsRead(condition, condition.parsed.tree) : [])),
  );
  const isValues = node.kind === 'insert' && node.source?.body.kind === 'values';
  const cells = (isValues ? (main.written.rows ?? []) : []).map((row) =>
    columns.map((column) => {
      const cell = row[main.written.columns.indexOf(column)];
      return cell?.kind === 'value' && cell.text === 'default' ? undefined : cell;
    }),
  );
  const given = cells.length > 0 ? givenRows(rewriter, rules, columns, cells) : undefined;
  const passes = renderFilters(checks, { name: ROW, qualifier: ROW, locks: true }, engine);
  const lookup =
    given && new Template(sql`select 1 from ${given} where case when ${passes} then 0 else 1 end = 1 limit 1`, engine);
  const indexes = bindingIndexes(analysed.parsed.parameters);
  const operands = cells.flatMap((row) =>
    columns.map((column, index) => [column, row[index] && constantOf(row[index], indexes)] as const),
  );
  return {
    denial,
    lookupFor: (values) => {
      if (
        lookup &&
        operands.every(([column, operand]) => (operand ? isStoredAsGiven(column, operand(values)) : !column.defaulted))
      )
        return lookup;
      if (node.conflicts !== 'ignore') return undefined;
      throw uncheckable(
        ref.table,
        '"ignore" would skip a row whose parent is missing. Insert a list of plain values, or leave "ignore" out.',
      );
    },
  };
}
