import { denied, uncheckable } from '../../plan/writes/denials';
import type { Replace } from '../../plan/writes/replace';
import type { StoredRows } from '../../plan/writes/stored-rows';
import type { WriteRun } from './write-run';

/** The rows that a `replace` is about to delete, found and judged. */
export interface Replaced {
  /** For each new row, how many stand in its way. */
  readonly counts: readonly number[];
  readonly total: number;
  /** Throws if the write has deleted any row besides. */
  readonly confirm: (survivors: number) => Promise<void>;
}

export async function makeWay(
  run: WriteRun,
  stored: StoredRows,
  { lookups, denial, counts }: Replace,
): Promise<Replaced> {
  const { connection } = run;
  const size = async () => Number((await connection.ask(`select count(*) as n from ${stored.name}`))[0]?.n);
  const found: string[][] = [];
  for (const lookup of lookups) {
    const rows = lookup ? await run.ask(lookup) : [];
    if (rows.some((row) => Number(row.permitted) !== 1)) throw denied(denial);
    found.push(rows.map((row) => String(row.k)));
  }
  const keys = new Set(found.flat());
  const before = counts ? await size() : 0;
  if (!counts && keys.size > 0)
    await connection.ask(`delete from ${stored.name} where ${stored.tuple(stored.name)} in (${stored.list(keys)})`);
  return {
    counts: found.map((each) => each.length),
    total: keys.size,
    confirm: async (survivors) => {
      if (counts && (await size()) !== before - keys.size + survivors)
        throw uncheckable(
          stored.table,
          'it replaces a row through a key whose values it does not spell out. Use onConflict().merge().',
        );
    },
  };
}
