import type { CheckByForeseenKeys } from '../../plan/writes/check-by-foreseen-keys';
import { uncheckable } from '../../plan/writes/denials';
import type { Result, ResultRow } from '../connection';
import { throwIfDenied } from './errors';
import { judge } from './stored-rows';
import type { WriteRun } from './write-run';

export async function checkByForeseenKeys(
  run: WriteRun,
  { stored, insert, givenKeys }: CheckByForeseenKeys,
): Promise<ResultRow[]> {
  const given = givenKeys && (await run.ask(givenKeys)).flatMap(({ k }) => (typeof k === 'string' ? [k] : []));
  const before = await judge(run, stored, given ?? []);
  const result = await run.send(insert);
  const after = await judge(run, stored, given ?? (await generatedKeys(run, result)));
  const fresh = [...after].filter(([key]) => !before.has(key));
  if (fresh.length !== result.header?.affectedRows)
    throw uncheckable(stored.table, 'a row was stored under another key than the statement gives.');
  throwIfDenied(
    stored.denials,
    fresh.map(([, { main }]) => main),
  );
  return [];
}

/** The driver may round a large id, so it is asked for as text. */
async function generatedKeys({ connection }: WriteRun, { header }: Result): Promise<string[]> {
  const [row] = await connection.ask(
    'select cast(last_insert_id() as char) as id, @@auto_increment_increment as step limit 1',
  );
  const [first, step] = [BigInt(String(row?.id)), BigInt(String(row?.step))];
  return Array.from({ length: header?.affectedRows ?? 0 }, (_, index) => String(first + BigInt(index) * step));
}
