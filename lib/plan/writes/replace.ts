import type { Column } from '../../catalog/catalog';
import type { Expression } from '../../sql/tree';
import type { Channel } from '../../run/connection';
import { renderFilters } from '../conditions/condition';
import type { Edits } from '../edits';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql, Template, type Values } from '../template';
import { denied, type TargetRules, uncheckable } from './rules';
import type { StoredRows } from './stored-rows';

/** The rows that a `replace` is about to delete, found and judged. */
export interface Displacement {
  /** For each new row, how many stand in its way. */
  readonly counts: readonly number[];
  readonly total: number;
  /** Throws if the write has deleted any row besides. */
  readonly confirm: (survivors: number) => Promise<void>;
}

/**
 * `replace` deletes whatever stands in its way and tells nobody. So those rows are looked up first, by each unique key.
 * Lest one be missed, or arrive meanwhile: on MySQL they are deleted by key and the `replace` becomes an `insert`,
 * which fails on any other; on SQLite, which has one writer, the table's rows are counted before and after.
 */
export function planDisplacement(
  rewriter: Rewriter,
  edits: Edits,
  rules: TargetRules,
  stored: StoredRows,
): (channel: Channel, values: Values) => Promise<Displacement> {
  const { engine } = rewriter;
  const { main, conflict, write } = rules;
  const counts = engine.capabilities.has('single-writer');
  const reads = rewriter.analysis.blocks.some(({ select }) => select?.from);
  if (!main.written.rows || reads)
    throw uncheckable(
      rules,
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
    const text = sql`select ${stored.literal(stored.placement.qualifier)} as k, ${permitted} as permitted from ${stored.from} where ${joinParts(matches, ' or ')}${stored.lock}`;
    return matches.length === 0 ? undefined : new Template(text, engine);
  });

  return async (channel, values) => {
    const size = async () => Number((await channel.ask(`select count(*) as n from ${stored.table}`))[0]?.n);
    const found: string[][] = [];
    for (const lookup of lookups) {
      const statement = lookup?.render(values);
      const rows = statement ? await channel.ask(statement.sql, statement.bindings) : [];
      if (rows.some((row) => Number(row.permitted) !== 1))
        throw denied(conflict?.refusal ?? '', conflict?.filters.find((filter) => filter.policy)?.policy?.name);
      found.push(rows.map((row) => String(row.k)));
    }
    const keys = new Set(found.flat());
    const before = counts ? await size() : 0;
    if (!counts && keys.size > 0)
      await channel.ask(`delete from ${stored.table} where ${stored.tuple(stored.table)} in (${stored.list(keys)})`);
    return {
      counts: found.map((each) => each.length),
      total: keys.size,
      confirm: async (survivors) => {
        if (counts && (await size()) !== before - keys.size + survivors)
          throw uncheckable(
            rules,
            'it replaces a row through a key whose values it does not spell out. Use onConflict().merge().',
          );
      },
    };
  };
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
