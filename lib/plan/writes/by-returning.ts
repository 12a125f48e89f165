import { qualifiedName } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { type Filter, renderFilters } from '../conditions/condition';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql, Template } from '../template';
import { addedColumns, addReturning } from './returning';
import { type Denials, type TargetRules, uncheckable, type Verifier } from './rules';
import { feeds } from './self-reference';

const VERDICT = `${RESERVED_PREFIX}verdict`;
const ADDRESS = `${RESERVED_PREFIX}address`;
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
  const verdict = (checks: TargetRules['visible']) => denials.verdict(checks, ref, () => [placement], fail, pass);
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

/** A select for the verdicts on rows as they now stand, which it finds by the addresses bound as its last source. */
function planSecondLook({ engine }: Rewriter, rules: TargetRules, denials: Denials): Template | undefined {
  const checks = fedChecks(rules);
  if (checks.length === 0) return undefined;
  const { table } = rules.ref;
  if (table.kind === 'view')
    throw uncheckable(rules, 'its check reads the same view, whose rows cannot be found again. Write to the table.');
  const row = `${RESERVED_PREFIX}row`;
  const verdict = denials.verdict(checks, rules.ref, () => [{ name: row, qualifier: row, fewRows: true }]);
  const [places, addresses] = [0, 1].map((index) => ({ kind: 'binding', source: -1, index }) as const) as [Part, Part];
  const from = `${qualifiedName(engine, table)} as ${row}`;
  return new Template(
    sql`select ${verdict} as verdict from ${from} where ctid = any (${places}::tid[]) and ${addressOf(row)} = any (${addresses}::text[])`,
    engine,
  );
}

function addressOf(qualifier: string): string {
  return `${qualifier}.tableoid::text || ${qualifier}.ctid::text`;
}

/** PostgreSQL judges each row in the write itself, on the same snapshot as its own `with check`. */
export function verifyByReturning(rewriter: Rewriter, rules: TargetRules, denials: Denials): Verifier {
  const { node } = rules.write;
  const edits = rewriter.edits.copy();
  const secondLook = planSecondLook(rewriter, rules, denials);
  const { qualifier } = rewriter.placement(rules.ref);
  const merged = rules.conflict && rules.ref.table.kind === 'table' ? `${qualifier}.xmax <> 0` : 'true';
  addReturning(edits, node, {
    [VERDICT]: verdictOf(rewriter, rules, denials),
    [SHOWN]: shownOf(rewriter, rules),
    ...(secondLook && { [ADDRESS]: [`case when ${merged} then ${addressOf(qualifier)} end`] }),
  });
  const template = new Template(edits.render(), rewriter.engine);
  return async (channel, values) => {
    const result = await channel.send(template.render(values), !node.returning);
    const read = addedColumns(result);
    for (const row of result.rows) denials.throwIf(read(row, VERDICT));
    if (secondLook) {
      const addresses = result.rows.map((row) => read(row, ADDRESS)).filter((address) => typeof address === 'string');
      const places = addresses.map((address) => address.slice(address.indexOf('(')));
      const lookup = secondLook.render({ ...values, sources: [...values.sources, [places, addresses]] });
      const verdicts = await channel.ask(lookup.sql, lookup.bindings);
      if (verdicts.length !== addresses.length) throw uncheckable(rules, 'a trigger has changed a written row again.');
      for (const { verdict } of verdicts) denials.throwIf(verdict);
    }
    if (node.returning) return { result, rows: result.rows.filter((row) => Number(read(row, SHOWN)) === 1) };
    result.setCount(result.rows.length, undefined);
    return { result, rows: [] };
  };
}

/** A write inside a CTE returns its rows to the statement and not to us, so a failed check has to raise an error. */
export function verifyInsideCte(rewriter: Rewriter, rules: TargetRules, denials: Denials): void {
  const { node, cte } = rules.write;
  const { edits, engine } = rewriter;
  if (fedChecks(rules).length > 0)
    throw uncheckable(
      rules,
      'it is inside a CTE and changes what its own check reads. Run it as a statement of its own.',
    );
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
