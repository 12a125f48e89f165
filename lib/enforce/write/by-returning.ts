import { RESERVED_PREFIX } from '../../sql/scanner';
import { renderFilters } from '../condition';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql, Template } from '../template';
import { addedColumns, addReturning } from './returning';
import type { Denials, TargetRules, Verifier } from './rules';

const VERDICT = `${RESERVED_PREFIX}verdict`;
const SHOWN = `${RESERVED_PREFIX}shown`;

/** The verdict of the path that a row took. `xmax` is zero in a row that was inserted; only a plain table has it. */
function verdictOf(
  rewriter: Rewriter,
  rules: TargetRules,
  denials: Denials,
  fail?: (number: number) => string,
  pass?: string,
): Part[] {
  const { ref, main, conflict } = rules;
  const placement = { ...rewriter.placement(ref), fewRows: true };
  const verdict = (checks: TargetRules['visible']) => denials.verdict(checks, ref, () => placement, fail, pass);
  if (!conflict || ref.table.kind !== 'table') return verdict([...main.checks, ...(conflict?.checks ?? [])]);
  return sql`case when ${placement.qualifier}.xmax = 0 then ${verdict(main.checks)} else ${verdict(conflict.checks)} end`;
}

function shownOf(rewriter: Rewriter, { ref, visible }: TargetRules): Part[] {
  return visible.length === 0
    ? ['1']
    : sql`case when ${renderFilters(visible, { ...rewriter.placement(ref), fewRows: true }, rewriter.engine)} then 1 else 0 end`;
}

/** PostgreSQL judges each row in the write itself, on the same snapshot as its own `with check`. */
export function verifyByReturning(rewriter: Rewriter, rules: TargetRules, denials: Denials): Verifier {
  const { node } = rules.write;
  const edits = rewriter.edits.copy();
  addReturning(edits, node, { [VERDICT]: verdictOf(rewriter, rules, denials), [SHOWN]: shownOf(rewriter, rules) });
  const template = new Template(edits.render(), rewriter.engine);
  return async (channel, values) => {
    const result = await channel.send(template.render(values), !node.returning);
    const read = addedColumns(result);
    for (const row of result.rows) denials.throwIf(read(row, VERDICT));
    if (node.returning) return { result, rows: result.rows.filter((row) => Number(read(row, SHOWN)) === 1) };
    result.setCount(result.rows.length, undefined);
    return { result, rows: [] };
  };
}

/** A write inside a CTE returns its rows to the statement and not to us, so a failed check has to raise an error. */
export function verifyInsideCte(rewriter: Rewriter, rules: TargetRules, denials: Denials): void {
  const { node, cte } = rules.write;
  const { edits, engine } = rewriter;
  const verdict = verdictOf(rewriter, rules, denials, (number) => denials.raise(number), 'true');
  addReturning(edits, node, { [SHOWN]: shownOf(rewriter, rules), [VERDICT]: verdict });
  if (!cte || !node.returning) return;

  // A second CTE takes over the name, without the added columns and the rows that may not be seen.
  const inner = rewriter.freshName();
  const columns = cte.body.outputs.map(() => rewriter.freshName());
  const names = cte.body.outputs.map(
    ({ name }, index) => `${columns[index] ?? ''} as ${engine.quote(name ?? '?column?')}`,
  );
  const head = edits.render(cte.node.head);
  edits.replace(cte.node.head, [` ${inner} (${columns.join(', ')}) `]);
  edits.insert(
    cte.node.end,
    Rank.Returning,
    sql`, ${head} as (select ${names.join(', ')} from ${inner} where ${SHOWN} = 1) `,
  );
}
