import { groupBy } from '../../common/collections';
import type { CheckByKeys } from '../../plan/writes/check-by-keys';
import { uncheckable } from '../../plan/writes/denials';
import type { UpsertOutcome } from '../../plan/writes/merge';
import { ADDED } from '../../plan/writes/returning';
import type { Result, ResultRow } from '../connection';
import { addedColumns } from '../post/layout';
import { throwIfDenied } from './errors';
import { makeWay, type Replaced } from './replace';
import { judge } from './stored-rows';
import type { WriteRun } from './write-run';

const EITHER: readonly UpsertOutcome[] = ['inserted', 'changed'];

interface WrittenRow {
  readonly row: ResultRow;
  readonly key: string;
  readonly id: unknown;
  /** All that may have become of it. */
  readonly outcomes: readonly UpsertOutcome[];
  /** Its old values, if it was updated and a check needs them. */
  readonly was?: string;
}

export async function checkByKeys(run: WriteRun, check: CheckByKeys): Promise<ResultRow[]> {
  const { stored, tracking, replace } = check;
  const replaced = replace && (await makeWay(run, stored, replace));
  for (const sql of tracking?.before ?? []) await run.connection.ask(sql);
  const result = await run.send(check.write, { asRows: !run.returns });
  const rows = await writtenRows(run, check, result, replaced);
  for (const sql of tracking?.after ?? []) await run.connection.ask(sql);

  const judged = await judge(
    run,
    stored,
    rows.map(({ key }) => key),
    // Of two merges into one row, the first has met it as it was.
    new Map(rows.toReversed().flatMap(({ key, was }) => (was === undefined ? [] : [[key, was] as const]))),
  );
  await replaced?.confirm(judged.size);
  const applicable = rows.flatMap(({ key, outcomes }) => {
    const verdicts = judged.get(key);
    // Only `replace` can delete a row that the same statement has just written.
    if (!verdicts && !replaced) throw uncheckable(stored.table, 'a written row is no longer there under its key.');
    return verdicts ? outcomes.map((outcome) => (outcome === 'inserted' ? verdicts.main : verdicts.conflict)) : [];
  });
  throwIfDenied(stored.denials, applicable);
  if (run.returns) return rows.filter(({ key }) => judged.get(key)?.shown).map(({ row }) => row);

  if (run.engine.capabilities.has('single-writer'))
    result.setCount(rows.length, (await run.connection.ask('select last_insert_rowid() as id'))[0]?.id);
  else {
    // As the server counts: a merge that changes its row is two.
    const merged = replaced?.total ?? rows.filter(({ outcomes }) => outcomes.includes('changed')).length;
    result.setCount(rows.length + merged, await insertId(run, check, rows));
  }
  return [];
}

async function writtenRows(
  { connection }: WriteRun,
  { tracking, upserts }: CheckByKeys,
  result: Result,
  replaced?: Replaced,
): Promise<WrittenRow[]> {
  const read = addedColumns(result);
  const log =
    tracking?.log === undefined ? undefined : groupBy(await connection.ask(tracking.log), ({ k }) => String(k));
  const outcomesOf = (row: ResultRow, key: string, index: number): readonly UpsertOutcome[] => {
    if (!upserts) return ['inserted'];
    if (log) return log.get(key)?.map(({ outcome }) => outcome as UpsertOutcome) ?? EITHER;
    if (tracking) {
      const before = String(read(row, ADDED.before));
      return [before === '' ? 'inserted' : before === String(read(row, ADDED.after)) ? 'unchanged' : 'changed'];
    }
    const count = replaced?.counts.length === result.rows.length ? replaced.counts[index] : undefined;
    return count === undefined ? EITHER : [count > 0 ? 'changed' : 'inserted'];
  };
  return result.rows.map((row, index) => {
    const key = String(read(row, ADDED.key));
    const outcomes = outcomesOf(row, key, index);
    const was = log
      ? log.get(key)?.find((entry) => entry.was !== null)?.was
      : outcomes.includes('inserted')
        ? undefined
        : read(row, ADDED.old);
    return { row, key, id: read(row, ADDED.id), outcomes, was: (was as string | Buffer | undefined)?.toString() };
  });
}

/** As MariaDB reports it: the first id that was generated, else that of the last row touched. */
async function insertId(
  { connection, values }: WriteRun,
  check: CheckByKeys,
  rows: readonly WrittenRow[],
): Promise<unknown> {
  const isGiven = check.isGiven?.(values);
  const generated = rows.find(
    ({ id, outcomes }) => (check.replace ?? outcomes.includes('inserted')) && isGiven?.(id) === false,
  );
  if (check.choosesId && !generated && rows.some(({ outcomes }) => !outcomes.includes('inserted')))
    return (await connection.ask('select cast(last_insert_id() as char) as id limit 1'))[0]?.id;
  const last = generated ?? (rows.some(({ outcomes }) => !outcomes.includes('unchanged')) ? rows.at(-1) : undefined);
  return isGiven && last ? last.id : 0;
}
