import type { Column } from '../../catalog/catalog';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { contains, lastName } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { displaces } from '../selection';
import { Template, type Values } from '../template';
import { type Fate, type PathTracker, trackByTrigger, trackByVariable } from './merge';
import { bindingIndexes, constantOf } from './proof';
import { planDisplacement } from './replace';
import { addedColumns, addReturning } from './returning';
import { type Denials, type TargetRules, uncheckable, type Verifier } from './rules';
import { readsOwnTable } from './self-reference';
import { StoredRows } from './stored-rows';

const KEY = `${RESERVED_PREFIX}key`;
const ID = `${RESERVED_PREFIX}id`;
const EITHER: readonly Fate[] = ['inserted', 'changed'];

/** On MariaDB and SQLite the write returns the keys of its rows, and a select then judges them as they are stored. */
export function verifyByKeys(rewriter: Rewriter, rules: TargetRules, denials: Denials): Verifier {
  const { engine } = rewriter;
  const { write, ref, main, conflict } = rules;
  const { node } = write;
  const sqlite = engine.capabilities.has('single-writer');
  const stored = new StoredRows(rewriter, rules, denials);
  const edits = rewriter.edits.copy();
  const merge = node.kind === 'insert' ? node.merge : undefined;
  const sameChecks =
    main.checks.length === conflict?.checks.length &&
    main.checks.every((check, index) => check.policy === conflict.checks[index]?.policy);
  const selfReferring = main.checks.some(readsOwnTable);
  let tracker: PathTracker | undefined;
  if (merge)
    tracker = !sqlite
      ? trackByVariable(rewriter, edits, rules, merge)
      : sameChecks && !selfReferring
        ? undefined
        : trackByTrigger(stored);
  const displace = displaces(write, main.written) ? planDisplacement(rewriter, edits, rules, stored) : undefined;

  const counter = sqlite ? undefined : ref.table.columns.find((column) => column.autoIncrement);
  const own = engine.quote(ref.table.name);
  addReturning(edits, node, {
    [KEY]: [stored.literal(own)],
    ...(counter && { [ID]: [`${own}.${engine.quote(counter.name)}`] }),
    ...tracker?.returning,
  });
  const template = new Template(edits.render(), engine);
  // `id = last_insert_id(id)` has a merge report the id of the row that it met.
  const choosesId = merge?.assignments.some(({ value }) =>
    contains(
      value,
      (part) => part.kind === 'call' && part.args.length > 0 && /^last_insert_id$/i.test(lastName(part.path).text),
    ),
  );
  const isGiven = counter && givenIds(rewriter, rules, counter);

  return async (channel, values) => {
    const displacement = await displace?.(channel, values);
    await tracker?.start(channel);
    const result = await channel.send(template.render(values), !node.returning);
    const tracked = await tracker?.finish(channel);
    const read = addedColumns(result);
    const rows = result.rows.map((row, index) => {
      const key = String(read(row, KEY));
      const displaced = displacement?.counts.length === result.rows.length ? displacement.counts[index] : undefined;
      const fates =
        tracked?.(key, (name) => read(row, name)) ??
        (!conflict ? ['inserted'] : displaced === undefined ? EITHER : [displaced > 0 ? 'changed' : 'inserted']);
      return { row, key, fates };
    });

    const judged = await stored.judge(
      channel,
      values,
      rows.map(({ key }) => key),
    );
    await displacement?.confirm(judged.size);
    for (const { key, fates } of rows) {
      const judgement = judged.get(key);
      // Only `replace` can delete a row that the same statement has just written.
      if (!judgement && !displacement) throw uncheckable(rules, 'a written row is no longer there under its key.');
      for (const fate of judgement ? fates : [])
        denials.throwIf(fate === 'inserted' ? judgement?.main : judgement?.conflict);
    }
    if (node.returning) return { result, rows: rows.filter(({ key }) => judged.get(key)?.shown).map(({ row }) => row) };

    if (sqlite) result.setCount(rows.length, (await channel.ask('select last_insert_rowid() as id'))[0]?.id);
    else {
      // As the server counts: a merge that changes its row is two, and the id is the first generated, else the last touched.
      const merged = displacement?.total ?? rows.filter(({ fates }) => fates.includes('changed')).length;
      const given = isGiven?.(values);
      const generated = rows.find(
        ({ row, fates }) => (displacement ?? fates.includes('inserted')) && given?.(read(row, ID)) === false,
      );
      const last = generated ?? (rows.some(({ fates }) => !fates.includes('unchanged')) ? rows.at(-1) : undefined);
      const chosen =
        choosesId && !generated && rows.some(({ fates }) => !fates.includes('inserted'))
          ? (await channel.ask('select cast(last_insert_id() as char) as id'))[0]?.id
          : undefined;
      result.setCount(rows.length + merged, chosen ?? (counter && last ? read(last.row, ID) : 0));
    }
    return { result, rows: [] };
  };
}

/** Whether the statement itself gave a row this id. */
function givenIds(
  { reading }: Rewriter,
  { main: { written } }: TargetRules,
  counter: Column,
): (values: Values) => (id: unknown) => boolean {
  const position = written.columns.indexOf(counter);
  if (position < 0) return () => () => false;
  const indexes = bindingIndexes(reading.parsed.parameters);
  const cells = written.rows?.map((row) => constantOf(row[position], indexes, 0));
  return (values) => {
    const given = cells?.map((cell) => cell(values));
    if (!given || given.some((value) => typeof value === 'symbol')) return () => true;
    const ids = new Set(given.map(String));
    return (id) => ids.has(String(id));
  };
}
