import { unique } from '../../common/collections';
import type { CheckByLocking } from '../../plan/writes/check-by-locking';
import { uncheckable } from '../../plan/writes/denials';
import type { ResultRow } from '../connection';
import { throwIfDenied } from './errors';
import { judge } from './stored-rows';
import type { WriteRun } from './write-run';

export async function checkByLocking(
  run: WriteRun,
  { stored, reach, moves, update, tuple }: CheckByLocking,
): Promise<ResultRow[]> {
  const reached = await run.ask(reach);
  const before = unique(reached.map((row) => String(row.k)));
  const keys = moves
    ? [...before, ...reached.flatMap((row) => (typeof row.moved === 'string' ? [row.moved] : []))]
    : before;
  const expected = moves ? (await judge(run, stored, keys)).size : before.length;
  const restriction = before.length === 0 ? '1 = 0' : `${tuple} in (${stored.list(before)})`;
  await run.send(update, { slots: { restriction } });

  // An update keeps the number of rows, so if as many are found as before, none has moved out of sight.
  const judged = await judge(run, stored, keys, new Map(reached.map(({ k, was }) => [String(k), String(was)])));
  if (judged.size !== expected)
    throw uncheckable(stored.table, 'a row was stored under another key than the statement gives.');
  throwIfDenied(
    stored.denials,
    [...judged.values()].map(({ main }) => main),
  );
  return [];
}
