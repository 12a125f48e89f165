import type { CheckByValues } from '../../plan/writes/check-by-values';
import { denied } from '../../plan/writes/denials';
import { ADDED } from '../../plan/writes/returning';
import type { ResultRow } from '../connection';
import { raisedDenial, throwIfDenied } from './errors';
import type { WriteRun } from './write-run';

/** Resolves to the rows that `returning` may show, or to nothing if that is all of them. */
export async function checkByValues(
  run: WriteRun,
  { write, reason, denials, hides }: CheckByValues,
): Promise<ResultRow[] | undefined> {
  let result;
  try {
    result = await run.send(write, { reuse: run.reuse });
  } catch (error) {
    const denial = raisedDenial(denials, error);
    throw denial ? denied(denial) : error;
  }
  if (reason && result.count === 0) {
    // By now the rows may pass, but they have not been stored.
    const [failed] = denials.length > 1 ? await run.ask(reason) : [];
    throwIfDenied(denials, [failed?.verdict ?? 1]);
  }
  const key = result.positional ? (result.fields?.length ?? 0) - 1 : ADDED.shown;
  return hides ? result.rows.filter((row) => Number(row[key]) === 1) : undefined;
}
