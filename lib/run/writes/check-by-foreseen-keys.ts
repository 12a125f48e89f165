import type { CheckByForeseenKeys } from '../../plan/writes/check-by-foreseen-keys';
import { uncheckable } from '../../plan/writes/denials';
import type { ResultRow } from '../connection';
import { throwIfDenied } from './errors';
import { NONE_MET, readMetRows } from './met-rows';
import { watchNewRows } from './new-rows';
import { makeWay } from './replace';
import { judge } from './stored-rows';
import type { WriteRun } from './write-run';

export async function checkByForeseenKeys(run: WriteRun, check: CheckByForeseenKeys): Promise<ResultRow[]> {
  const { stored, insert, newRows, log, replace } = check;
  const replaced = replace && (await makeWay(run, stored, replace));
  const findNewRows = await watchNewRows(run, check);
  if (log) await run.connection.ask(log.clear);
  const result = await run.send(insert);
  const { affectedRows = NaN, insertId } = result.header ?? {};
  const met = log ? await readMetRows(run, stored, log) : NONE_MET;
  // A merge counts as 0, 1 or 2, by what it changes and by a flag of the connection.
  const inserted = log ? (newRows.listed ?? NaN) - met.merges : affectedRows;
  if (!(inserted >= 0 && affectedRows >= inserted && affectedRows <= inserted + 2 * met.merges))
    throw uncheckable(stored.table, 'the server has counted other rows than the statement lists.');

  const fresh = await findNewRows(inserted, met);
  const keys = new Set([...fresh, ...met.rows.keys()]);
  const judged = await judge(run, stored, [...keys], new Map([...met.rows].map(([key, { was }]) => [key, was])));
  if (![...keys].every((key) => judged.has(key)))
    throw uncheckable(stored.table, 'a row was stored under another key than the statement gives.');
  // Which row of a `replace` has taken another's place is not known, so if only some have, each must pass both checks.
  const asInserted = replaced?.counts.every((count) => count > 0) ? [] : fresh;
  const asUpdated = replaced?.total ? fresh : [...met.rows.keys()];
  throwIfDenied(stored.denials, [
    ...asInserted.map((key) => judged.get(key)?.main),
    ...asUpdated.map((key) => judged.get(key)?.conflict),
  ]);
  if (replaced?.total) result.setCount(inserted + replaced.total, insertId);
  return [];
}
