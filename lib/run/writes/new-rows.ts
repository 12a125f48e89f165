import { unique } from '../../common/collections';
import type { Template } from '../../plan/template';
import type { CheckByForeseenKeys } from '../../plan/writes/check-by-foreseen-keys';
import { uncheckable } from '../../plan/writes/denials';
import type { MetRows } from './met-rows';
import type { WriteRun } from './write-run';

/** To be called after the insert, with the number of rows that it has added. Resolves to keys that include all of theirs. */
export type FindNewRows = (inserted: number, met: MetRows) => Promise<string[]>;

/** What the transaction could see before the insert. */
interface Before {
  readonly keys: ReadonlySet<string>;
  readonly highest?: string;
}

const ELSEWHERE =
  'its rows were not all found under the keys that it gives, or another transaction wrote there meanwhile. Give each key as it is stored, and once.';

/**
 * Unless each key that is looked up has to be a new row's, the table is read before the insert too. Those reads take no
 * locks, since two inserts that had each locked a gap would deadlock. And in a snapshot, only one's own rows can appear.
 */
export async function watchNewRows(run: WriteRun, check: CheckByForeseenKeys): Promise<FindNewRows> {
  const { stored, newRows, ignores, log } = check;
  const { listed, given, counter, mayRekey } = newRows;
  const { keyed, exact } = newRows.survey(run.values);
  const allNumbered = listed !== undefined && keyed === 0;
  // Numbers are consecutive only in a list that gives none. Otherwise all above the highest are looked at.
  const openEnded = counter !== undefined && !allNumbered && (keyed !== listed || !exact);
  const hasSpareKeys = openEnded || (listed !== 1 && (ignores || log !== undefined));
  const before =
    mayRekey || hasSpareKeys || !exact ? await readBefore(run, check, keyed !== listed || openEnded) : undefined;

  const numbered = async (inserted: number): Promise<string[]> => {
    if (!counter || inserted === 0 || !(allNumbered || openEnded)) return [];
    const floor = before?.highest;
    if (openEnded) return keysOf(run, counter.numbered, floor === undefined ? 'is not null' : `> ${floor}`);
    // If a trigger has chosen the numbers, these are left over from an earlier statement.
    const ids = (await generatedIds(run, inserted)).filter((id) => floor === undefined || id > BigInt(floor));
    if (counter.isKey && !before) return ids.map(String);
    return ids.length === 0 ? [] : keysOf(run, counter.numbered, `in (${ids.join(', ')})`);
  };

  return async (inserted, met) => {
    const moved = mayRekey ? [...met.rows].filter(([now, { key }]) => now !== key) : [];
    if (inserted === 0 && moved.length === 0) return [];
    const named = given && keyed > 0 ? await keysOf(run, given, before ? '' : ' for update') : [];
    const numbers = await numbered(inserted);
    const found = unique([...named, ...numbers]);
    const isNew = (key: string) => !before?.keys.has(key);
    const unmet = found.filter((key) => !met.rows.has(key));
    const fresh = unmet.filter(isNew);
    // A key that was changed on being stored would leave room in the count for a row of another transaction.
    const areKeysKept = exact || named.length === keyed || !hasSpareKeys;
    if (!areKeysKept || moved.some(([now]) => !isNew(now) || !found.includes(now)))
      throw uncheckable(stored.table, ELSEWHERE);
    // A row that was met, and not seen before, may be an earlier one of this statement.
    if (fresh.length === inserted)
      return [...fresh, ...[...met.rows].flatMap(([now, { key }]) => (inserted > 0 && isNew(key) ? [now] : []))];

    // Some must be. Then the count proves nothing, and every new row has to be certain to be where it was sought.
    const isCertain = !mayRekey && unmet.every(isNew) && (!allNumbered || numbers.length === inserted);
    if (isCertain && fresh.length < inserted && fresh.length + met.rows.size >= inserted)
      return [...fresh, ...met.rows.keys()];
    throw uncheckable(stored.table, ELSEWHERE);
  };
}

async function readBefore(run: WriteRun, { newRows }: CheckByForeseenKeys, numbers: boolean): Promise<Before> {
  const { inTheWay, counter } = newRows;
  const highest = counter && numbers ? (await run.ask(counter.highest))[0]?.highest : undefined;
  return {
    keys: new Set(inTheWay && (await keysOf(run, inTheWay))),
    highest: highest === null || highest === undefined ? undefined : String(toBigInt(highest)),
  };
}

async function keysOf(run: WriteRun, select: Template, restriction = ''): Promise<string[]> {
  return (await run.ask(select, { slots: { restriction } })).map(({ k }) => String(k));
}

/** The driver may round a large id, so it is asked for as text. */
async function generatedIds({ connection }: WriteRun, count: number): Promise<bigint[]> {
  const [row] = await connection.ask(
    'select cast(last_insert_id() as char) as id, @@auto_increment_increment as step limit 1',
  );
  const [first, step] = [toBigInt(row?.id), toBigInt(row?.step)];
  return Array.from({ length: count }, (_, index) => first + BigInt(index) * step);
}

function toBigInt(value: unknown): bigint {
  return BigInt(String(value));
}
