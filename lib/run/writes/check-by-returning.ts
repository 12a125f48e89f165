import type { CheckByReturning } from '../../plan/writes/check-by-returning';
import { uncheckable } from '../../plan/writes/denials';
import { ADDED } from '../../plan/writes/returning';
import type { ResultRow } from '../connection';
import { addedColumns } from '../post/layout';
import { throwIfDenied } from './errors';
import type { WriteRun } from './write-run';

export async function checkByReturning(
  run: WriteRun,
  { table, write, recheck, shownLater, denials }: CheckByReturning,
): Promise<ResultRow[]> {
  const result = await run.send(write, { asRows: !run.returns });
  const read = addedColumns(result);
  throwIfDenied(
    denials,
    result.rows.map((row) => read(row, ADDED.verdict)),
  );
  if (recheck) {
    const updated = result.rows.filter((row) => typeof read(row, ADDED.address) === 'string');
    const addresses = updated.map((row) => String(read(row, ADDED.address)));
    const olds = updated.map(
      (row, index) => `${JSON.stringify(addresses[index])}: ${(read(row, ADDED.old) as string | undefined) ?? 'null'}`,
    );
    const places = addresses.map((address) => address.slice(address.indexOf('(')));
    const verdicts = await run.ask(recheck, {
      sources: [...run.values.sources, [places, addresses, `{${olds.join()}}`]],
    });
    if (verdicts.length !== addresses.length) throw uncheckable(table, 'a trigger has changed a written row again.');
    throwIfDenied(
      denials,
      verdicts.map(({ verdict }) => verdict),
    );
  }
  if (run.returns) {
    const isShown = (row: ResultRow) => Number(read(row, ADDED.shown)) === 1;
    const keys = shownLater ? result.rows.filter((row) => !isShown(row)).map((row) => read(row, ADDED.key)) : [];
    const found =
      shownLater && keys.length > 0 ? await run.ask(shownLater, { sources: [...run.values.sources, [keys]] }) : [];
    const later = new Set(found.map(({ k }) => k));
    return result.rows.filter((row) => isShown(row) || (later.size > 0 && later.has(read(row, ADDED.key))));
  }
  result.setCount(result.rows.length, undefined);
  return [];
}
