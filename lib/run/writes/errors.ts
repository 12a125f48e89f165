import { EstrelaError } from '../../common/errors';
import { isError } from '../../common/kinds';
import type { Denial } from '../../plan/writes/denial';
import { DENIAL_MARKER, denied } from '../../plan/writes/denials';
import type { Unquotable } from '../../plan/writes/quoted-values';

/** Turns what the database says of a write into what the application may hear. */

export function throwIfDenied(denials: readonly Denial[], verdicts: readonly unknown[]): void {
  const failed = verdicts
    .filter((verdict) => Number(verdict) !== 0 || verdict === null)
    .map((verdict) => denials[Number(verdict) - 1] ?? { why: 'A written row could not be judged.' });
  const denial = failed.find(({ first }) => first) ?? failed[0];
  if (denial) throw denied(denial);
}

/** The denial for which a statement has failed itself. */
export function raisedDenial(denials: readonly Denial[], error: unknown): Denial | undefined {
  if (!isError(error) || error instanceof EstrelaError) return undefined;
  return denials[Number(new RegExp(`${DENIAL_MARKER}(\\d+)_`).exec(error.message)?.[1]) - 1];
}

/** PostgreSQL prints the whole row that breaks a check or not-null constraint, and both servers print all of a duplicate key. */
export function withholdValues(error: Error, { rows, keys }: Unquotable): void {
  const fields = error as Error & { code?: unknown; detail?: unknown; sqlMessage?: string };
  const code = String(fields.code);
  if ((rows && /^23(502|514)$/.test(code)) || (keys && /^23(503|505|P01)$/.test(code))) fields.detail = undefined;
  if (!keys || code !== 'ER_DUP_ENTRY' || fields.sqlMessage === undefined) return;
  const [told, key] = [fields.sqlMessage, /'[^']*'$/.exec(fields.sqlMessage)?.[0] ?? ''];
  const without = (text: string) => text.replace(told, () => `Duplicate entry '…' for key ${key}`);
  Object.assign(error, {
    message: without(error.message),
    stack: without(error.stack ?? ''),
    sqlMessage: without(told),
  });
}
