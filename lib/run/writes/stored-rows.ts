import type { StoredRows } from '../../plan/writes/stored-rows';
import type { WriteRun } from './write-run';

export interface Verdicts {
  /** 0, or the number of a denial: for a row that was inserted or updated, and for one that an upsert met. */
  readonly main: unknown;
  readonly conflict: unknown;
  /** Whether `returning` may show it. */
  readonly shown: boolean;
}

/** The verdicts on those of these rows that exist, by key. `old` has what the updated ones were. */
export async function judge(
  run: WriteRun,
  stored: StoredRows,
  keys: readonly string[],
  old: ReadonlyMap<string, string> = new Map(),
): Promise<Map<string, Verdicts>> {
  if (keys.length === 0) return new Map();
  const rows = await run.ask(stored.judging, {
    slots: { keys: stored.list(keys), old: stored.old.length > 0 ? stored.oldRows(old) : '' },
  });
  return new Map(
    rows.map(({ k, main, conflict, shown }) => [String(k), { main, conflict, shown: Number(shown) === 1 }]),
  );
}
