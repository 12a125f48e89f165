import type { ChangeNode } from '../../sql/tree';
import { lockSubqueries } from '../conditions/condition';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { sql, Template } from '../template';
import { type Denials, type TargetRules, uncheckable, type Verifier } from './rules';
import { StoredRows } from './stored-rows';

/**
 * MySQL's `update` returns no rows. So the rows that it would reach are locked first, it is confined to their
 * keys, and they are judged afterwards. The locks keep other writers out until the transaction ends.
 */
export function verifyLockedUpdate(
  rewriter: Rewriter,
  rules: TargetRules,
  node: ChangeNode,
  denials: Denials,
): Verifier {
  const { engine } = rewriter;
  const { ref, main } = rules;
  const stored = new StoredRows(rewriter, rules, denials, main.written.columns);
  const { qualifier } = rewriter.placement(ref);
  if (ref.optional) throw uncheckable(rules, 'the table is on the optional side of an outer join. Use an inner join.');

  // An update's subqueries read the current rows, where those of a select would read the transaction's snapshot.
  const locking = rewriter.edits.copy();
  lockSubqueries(locking, rewriter.analysis);

  const moved = stored.key.map((column) => {
    const position = main.written.columns.indexOf(column);
    const value = main.written.rows?.[0]?.[position];
    if (position < 0) return undefined;
    if (!value || (value.kind === 'value' && value.text === 'default'))
      throw uncheckable(rules, `the new value of its key "${column.name}" cannot be told beforehand.`);
    return locking.render(value, Rank.Label);
  });
  const moves = moved.some((value) => value !== undefined);
  const next = stored.literalFor(stored.key.map((column, index) => moved[index] ?? [rewriter.column(ref, column)]));

  const ctes = locking.render({ start: node.start, end: node.verb.start });
  const rest = locking.render({ start: node.assignments.at(-1)?.value.end ?? node.end, end: node.end });
  const reach = new Template(
    sql`${ctes}select ${stored.literal(qualifier)} as k, ${moves ? next : ['null']} as moved from ${locking.render(node.tables)} ${rest} for update`,
    engine,
  );

  const edits = rewriter.edits.copy();
  const { condition, end } = node.where;
  if (condition) edits.insert(condition.start, Rank.OpenClause, ['(']);
  const joiner = condition ? ') and ' : rewriter.edits.insertsAt(end, Rank.Where) ? ' and ' : ' where ';
  edits.insert(end, Rank.GroupBy, sql`${joiner}${{ kind: 'slot', name: 'restriction' }} `);
  const update = new Template(edits.render(), engine);

  return async (channel, values) => {
    const lookup = reach.render(values);
    const reached = await channel.ask(lookup.sql, lookup.bindings);
    const before = [...new Set(reached.map((row) => String(row.k)))];
    const keys = moves
      ? [...before, ...reached.flatMap((row) => (typeof row.moved === 'string' ? [row.moved] : []))]
      : before;
    const expected = moves ? (await stored.judge(channel, values, keys)).size : before.length;
    const restriction = before.length === 0 ? '1 = 0' : `${stored.tuple(qualifier)} in (${stored.list(before)})`;
    const result = await channel.send(update.render({ ...values, slots: { restriction } }));

    // An update keeps the number of rows, so if as many are found as before, none has moved out of sight.
    const judged = await stored.judge(channel, values, keys);
    if (judged.size !== expected)
      throw uncheckable(rules, 'a row was stored under another key than the statement gives.');
    for (const { main: verdict } of judged.values()) denials.throwIf(verdict);
    return { result, rows: [] };
  };
}
