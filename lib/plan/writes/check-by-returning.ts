import type { Column, Table } from '../../catalog/table';
import { qualifiedName } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Filter } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql, Template } from '../template';
import type { Denial } from './denial';
import { Denials, uncheckable } from './denials';
import { inSnapshot, OLD_ROW, oldColumns } from './old-values';
import { ADDED, addReturning } from './returning';
import { feeds } from './self-reference';
import type { TargetRules } from './target-rules';

export interface CheckByReturning {
  readonly method: 'returning';
  readonly table: Table;
  /** The write, returning each row's verdict and whether it may be shown. */
  readonly write: Template;
  readonly recheck?: Template;
  /** Selects `k` for those of the keys in its last source whose rows can be read once the triggers have run. */
  readonly shownLater?: Template;
  readonly denials: readonly Denial[];
}

/** The verdict of the path that a row took. `xmax` is zero in a row that was inserted; only a plain table has it. */
function verdictOf(
  rewriter: Rewriter,
  rules: TargetRules,
  denials: Denials,
  fail?: (number: number) => string,
  pass?: string,
): Part[] {
  const { ref, main, conflict } = rules;
  const old = ({ name }: Column) => [
    `(select ${OLD_ROW}.${rewriter.engine.quote(name)} ${inSnapshot(rewriter, rules)})`,
  ];
  const placement = { ...rewriter.placement(ref), fewRows: true, old };
  const verdict = (checks: TargetRules['visible']) => {
    const judged = denials.verdict(checks, ref.table, () => [placement], fail, pass);
    if (!ref.table.triggers || !checks.some(({ changed }) => changed)) return judged;
    const lost = denials.add({
      why: `A row of "${ref.table.name}" is stored under another key than it had, so its check cannot compare the two.`,
    });
    return sql`case when exists (select 1 ${inSnapshot(rewriter, rules)}) then ${judged} else ${(fail ?? String)(lost)} end`;
  };
  if (!conflict || ref.table.kind !== 'table') return verdict([...main.checks, ...(conflict?.checks ?? [])]);
  return sql`case when ${placement.qualifier}.xmax = 0 then ${verdict(main.checks)} else ${verdict(conflict.checks)} end`;
}

function shownOf(rewriter: Rewriter, { ref, visible }: TargetRules): Part[] {
  return visible.length === 0
    ? ['1']
    : sql`case when ${renderFilters(visible, { ...rewriter.placement(ref), fewRows: true }, rewriter.engine)} then 1 else 0 end`;
}

/** The checks whose subqueries read what an update changes. `returning` sees the table as it was, so they are asked again. */
function fedChecks({ write, main, conflict }: TargetRules): Filter[] {
  const path = write.node.kind === 'update' ? main : conflict;
  return path?.checks.filter((check) => feeds(check, path.written)) ?? [];
}

/** A select for the verdicts on rows as they now stand, which it finds by the addresses in its last source. Their old values come with those. */
function planRecheck({ engine }: Rewriter, rules: TargetRules, denials: Denials): Template | undefined {
  const checks = fedChecks(rules);
  if (checks.length === 0) return undefined;
  const { table } = rules.ref;
  if (table.kind === 'view')
    throw uncheckable(
      rules.ref.table,
      'its check reads the same view, whose rows cannot be found again. Write to the table.',
    );
  const row = `${RESERVED_PREFIX}row`;
  const [places, addresses, olds] = [0, 1, 2].map((index) => ({ kind: 'binding', source: -1, index }) as const) as [
    Part,
    Part,
    Part,
  ];
  const old = ({ name }: Column) =>
    sql`(pg_catalog.jsonb_populate_record(null::${qualifiedName(engine, table)}, ${olds}::jsonb -> (${addressOf(row)}))).${engine.quote(name)}`;
  const verdict = denials.verdict(checks, table, () => [{ name: row, qualifier: row, fewRows: true, old }]);
  const from = `${qualifiedName(engine, table)} as ${row}`;
  return new Template(
    sql`select ${verdict} as verdict from ${from} where ctid = any (${places}::tid[]) and ${addressOf(row)} = any (${addresses}::text[])`,
    engine,
  );
}

function addressOf(qualifier: string): string {
  return `${qualifier}.tableoid::text || ${qualifier}.ctid::text`;
}

/** `returning` runs before the after-triggers, and one of those may be what lets the user read a new row. */
function planShownLater(
  { engine, catalog }: Rewriter,
  { write, ref: { table }, visible }: TargetRules,
  qualifier: string,
): { key: string; select: Template } | undefined {
  const key =
    write.node.kind === 'insert' && table.triggers && visible.length > 0 ? catalog.identity(table) : undefined;
  if (!key) return undefined;
  const [row, given] = [`${RESERVED_PREFIX}row`, ADDED.key];
  const matches = key.map(
    (column, index) =>
      `${row}.${engine.quote(column.name)} = ${engine.castTo(column).join(`${given}::jsonb ->> ${index}`)}`,
  );
  const readable = renderFilters(visible, { name: row, qualifier: row, fewRows: true }, engine);
  const found = sql`select 1 from ${qualifiedName(engine, table)} as ${row} where ${matches.join(' and ')} and ${readable}`;
  return {
    key: `pg_catalog.jsonb_build_array(${key.map(({ name }) => `${qualifier}.${engine.quote(name)}::text`).join(', ')})::text`,
    select: new Template(
      sql`select ${given} as k from pg_catalog.unnest(${{ kind: 'binding', source: -1, index: 0 }}::text[]) as ${given} where exists (${found})`,
      engine,
    ),
  };
}

/** PostgreSQL judges each row in the write itself, on the same snapshot as its own `with check`. */
export function planCheckByReturning(rewriter: Rewriter, rules: TargetRules): CheckByReturning {
  const denials = new Denials(rewriter.engine);
  const { node } = rules.write;
  const edits = rewriter.edits.copy();
  const recheck = planRecheck(rewriter, rules, denials);
  const { qualifier } = rewriter.placement(rules.ref);
  const merged = rules.conflict && rules.ref.table.kind === 'table' ? `${qualifier}.xmax <> 0` : 'true';
  const later = planShownLater(rewriter, rules, qualifier);
  addReturning(edits, node, {
    ...(later && { [ADDED.key]: [later.key] }),
    [ADDED.verdict]: verdictOf(rewriter, rules, denials),
    [ADDED.shown]: shownOf(rewriter, rules),
    ...(recheck && { [ADDED.address]: [`case when ${merged} then ${addressOf(qualifier)} end`] }),
    ...(recheck &&
      oldColumns(rules).length > 0 && {
        [ADDED.old]: [`(select pg_catalog.to_jsonb(${OLD_ROW}.*)::text ${inSnapshot(rewriter, rules)})`],
      }),
  });
  return {
    method: 'returning',
    table: rules.ref.table,
    write: new Template(edits.render(), rewriter.engine),
    recheck,
    shownLater: later?.select,
    denials: denials.list,
  };
}

/** A write inside a CTE returns its rows to the statement and not to us, so a failed check has to raise an error. */
export function checkInsideCte(rewriter: Rewriter, rules: TargetRules, denials: Denials): void {
  const { node, cte } = rules.write;
  const { edits, engine } = rewriter;
  if (fedChecks(rules).length > 0)
    throw uncheckable(
      rules.ref.table,
      'it is inside a CTE and changes what its own check reads. Run it as a statement of its own.',
    );
  const verdict = verdictOf(rewriter, rules, denials, (number) => denials.raise(number), 'true');
  addReturning(edits, node, { [ADDED.shown]: shownOf(rewriter, rules), [ADDED.verdict]: verdict });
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
    sql`, ${head} as (select ${names.join(', ')} from ${inner} where ${ADDED.shown} = 1) `,
  );
}
