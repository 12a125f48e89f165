import type { Action } from '../../common/decision';
import type { LogRecord } from '../log/record';

/** All that one API did to one table by one action. */
export interface Habit {
  readonly api: string | null;
  readonly action: Action;
  readonly table: string;
  readonly columns: Set<string>;
  /** It used the table with no column, otherwise than by a plain `count(*)`. */
  whole: boolean;
  counts: boolean;
}

/** Statements that no policy can admit, by their API and the code of their refusal. */
export interface Obstacle {
  readonly api: string | null;
  readonly code: string;
  count: number;
  example?: string;
}

export interface Traffic {
  readonly statements: number;
  readonly habits: readonly Habit[];
  readonly functions: readonly string[];
  readonly obstacles: readonly Obstacle[];
}

/** Sums up a log in memory that grows with the schema and the APIs, and not with the log. */
export async function summarise(records: AsyncIterable<LogRecord>): Promise<Traffic> {
  const habits = new Map<string, Habit>();
  const obstacles = new Map<string, Obstacle>();
  const functions = new Set<string>();
  let statements = 0;
  for await (const { outcome, mode, apis, uses, error, ...record } of records) {
    if (outcome === 'unrestricted') continue;
    statements++;
    const api = apis[0] ?? null;
    const obstacle =
      error?.code === 'NO_CONTEXT'
        ? error.code
        : // What enforcement has kept back was never used, and may have been an attack.
          mode === 'enforce' && (outcome === 'refused' || outcome === 'uncovered')
          ? 'ENFORCED'
          : outcome === 'refused' && uses.length === 0 && record.functions.length === 0
            ? (error?.code ?? 'an error of the database')
            : undefined;
    if (obstacle !== undefined) {
      const entry = entryOf(obstacles, [api, obstacle], { api, code: obstacle, count: 0 });
      entry.count++;
      entry.example ??= record.statement;
      continue;
    }
    for (const name of record.functions) functions.add(name.toLowerCase());
    for (const { action, table, column, count } of uses) {
      const blank = { api, action, table, columns: new Set<string>(), whole: false, counts: false };
      const habit = entryOf(habits, [api, table, action], blank);
      if (column !== null) habit.columns.add(column);
      else if (count && action === 'read') habit.counts = true;
      else habit.whole = true;
    }
  }
  return { statements, habits: sorted(habits), functions: [...functions].sort(), obstacles: sorted(obstacles) };
}

function entryOf<Entry>(entries: Map<string, Entry>, parts: readonly (string | null)[], blank: Entry): Entry {
  const key = parts.join('\0');
  if (!entries.has(key)) entries.set(key, blank);
  return entries.get(key) ?? blank;
}

/** The same traffic in another order makes the same draft. */
function sorted<Entry>(entries: ReadonlyMap<string, Entry>): Entry[] {
  return [...entries].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, entry]) => entry);
}
