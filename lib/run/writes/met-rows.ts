import { uncheckable } from '../../plan/writes/denials';
import type { MergeLog } from '../../plan/writes/merge';
import type { StoredRows } from '../../plan/writes/stored-rows';
import type { WriteRun } from './write-run';

/** A row as a merge first met it. */
interface MetRow {
  readonly key: string;
  /** Its values, if a check needs them. */
  readonly was: string;
}

export interface MetRows {
  /** How many of the statement's rows were merged. Several may have met the same one. */
  readonly merges: number;
  /** By the keys that they have now. */
  readonly rows: ReadonlyMap<string, MetRow>;
}

export const NONE_MET: MetRows = { merges: 0, rows: new Map() };

export async function readMetRows(
  { connection }: WriteRun,
  { table }: StoredRows,
  { read }: MergeLog,
): Promise<MetRows> {
  const log = ((await connection.ask(read))[0]?.log as string | Buffer | null | undefined)?.toString();
  // A text that outgrows `max_allowed_packet` becomes NULL.
  if (log === undefined)
    throw uncheckable(table, 'it merges more rows than the server can list. Send fewer at a time.');
  const entries = log.split(';').slice(1);
  const rows = new Map<string, MetRow>();
  for (const entry of entries) {
    const [key = '', was = '', now = key] = entry.split('|');
    const row = rows.get(key) ?? { key, was };
    rows.delete(key);
    if (rows.has(now)) throw uncheckable(table, 'a row was stored under another key than the statement gives.');
    rows.set(now, row);
  }
  return { merges: entries.length, rows };
}
