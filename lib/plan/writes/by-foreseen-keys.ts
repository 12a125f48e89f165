import type { Channel, Result } from '../../run/connection';
import type { Rewriter } from '../rewriter';
import { joinParts, sql, Template } from '../template';
import { type Denials, type TargetRules, uncheckable, type Verifier } from './rules';
import { StoredRows } from './stored-rows';

/**
 * Checks an insert on a server without `returning`. The keys of its rows are those that it gives, or the consecutive
 * numbers that MySQL gives a list of values. If as many new rows are found under them as were inserted, all have been seen.
 */
export function verifyByForeseenKeys(rewriter: Rewriter, rules: TargetRules, denials: Denials): Verifier {
  const { engine } = rewriter;
  const { write, main } = rules;
  const { node } = write;
  const stored = new StoredRows(rewriter, rules, denials);
  const rows =
    node.kind === 'insert' && !rules.conflict && node.source?.body.kind === 'values' ? main.written.rows : undefined;
  const cells = rows?.map((row) =>
    stored.key.map((column) => {
      const cell = row[main.written.columns.indexOf(column)];
      return cell?.kind === 'value' && cell.text === 'default' ? undefined : cell;
    }),
  );
  const given = cells?.every((key) => key.every((cell) => cell?.kind === 'value'));
  const numbered =
    stored.key.length === 1 &&
    stored.key[0]?.autoIncrement &&
    node.conflicts === 'fail' &&
    cells?.every(([cell]) => !cell);
  if (!cells || !(given || numbered)) {
    throw uncheckable(
      rules,
      'this server has no "insert … returning" to tell which rows were stored. Insert a list of values, with every key given or every key left to auto-increment.',
    );
  }
  const selects = cells.map(
    (key) => sql`select ${stored.literalFor(key.map((cell) => (cell ? rewriter.untouched.render(cell) : [])))} as k`,
  );
  const listing = given ? new Template(joinParts(selects, ' union all '), engine) : undefined;
  const insert = new Template(rewriter.edits.render(), engine);

  return async (channel, values) => {
    const lookup = listing?.render(values);
    const listed =
      lookup && (await channel.ask(lookup.sql, lookup.bindings)).flatMap(({ k }) => (typeof k === 'string' ? [k] : []));
    const before = await stored.judge(channel, values, listed ?? []);
    const result = await channel.send(insert.render(values));
    const after = await stored.judge(channel, values, listed ?? (await numbersOf(channel, result)));
    const fresh = [...after].filter(([key]) => !before.has(key));
    if (fresh.length !== result.header?.affectedRows)
      throw uncheckable(rules, 'a row was stored under another key than the statement gives.');
    for (const [, judgement] of fresh) denials.throwIf(judgement.main);
    return { result, rows: [] };
  };
}

/** The driver may round a large id, so it is asked for as text. */
async function numbersOf(channel: Channel, { header }: Result): Promise<string[]> {
  const [row] = await channel.ask('select cast(last_insert_id() as char) as id, @@auto_increment_increment as step');
  const [first, step] = [BigInt(String(row?.id)), BigInt(String(row?.step))];
  return Array.from({ length: header?.affectedRows ?? 0 }, (_, index) => String(first + BigInt(index) * step));
}
