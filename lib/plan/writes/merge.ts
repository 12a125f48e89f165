import type { Column } from '../../catalog/catalog';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Merge } from '../../sql/tree';
import type { Channel } from '../../run/connection';
import { type Edits, Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql } from '../template';
import type { Denials, TargetRules } from './rules';
import type { StoredRows } from './stored-rows';

/** What became of one row of an upsert. */
export type Fate = 'inserted' | 'changed' | 'unchanged';

/** Learns which rows of an upsert met a row that existed. */
export interface PathTracker {
  readonly returning: Readonly<Record<string, readonly Part[]>>;
  readonly start: (channel: Channel) => Promise<unknown>;
  readonly finish: (channel: Channel) => Promise<(key: string, read: (name: string) => unknown) => readonly Fate[]>;
}

/** MySQL's merge has no `where`, so a condition rides on an assignment of a column to itself. */
function rider(rewriter: Rewriter, { ref }: TargetRules, column: Column | undefined, condition: Part[]): Part[] {
  const name = column ? rewriter.column(ref, column) : '';
  return sql`${name} = if(${condition}, ${name}, ${name}), `;
}

/** Fails the statement when it meets a row that the user may not update. The engine holds that row's lock meanwhile. */
export function guardMerge(rewriter: Rewriter, rules: TargetRules, merge: Merge, denials: Denials): void {
  const { ref, conflict } = rules;
  if (!conflict || conflict.filters.length === 0) return;
  const permitted = rewriter.condition(ref, conflict.filters);
  const raise = denials.raise(
    denials.add(conflict.refusal, conflict.filters.find((filter) => filter.policy)?.policy?.name),
  );
  if (!merge.where) {
    rewriter.edits.insert(
      merge.start,
      Rank.OpenClause,
      rider(rewriter, rules, conflict.written.columns[0], sql`if(${permitted}, 1, ${raise})`),
    );
  } else if (merge.where.condition) {
    rewriter.shield(merge.where.condition, permitted, raise);
  } else {
    rewriter.require(merge.where, 'where', sql`case when ${permitted} then 1 = 1 else ${raise} end`);
  }
}

/** On MariaDB the merge leaves a digest of the old values in a variable, which `returning` reads and clears for each row. */
export function trackByVariable(rewriter: Rewriter, edits: Edits, rules: TargetRules, merge: Merge): PathTracker {
  const variable = `@${RESERVED_PREFIX}before`;
  const [before, after] = [`${RESERVED_PREFIX}before`, `${RESERVED_PREFIX}after`];
  const columns = rules.conflict?.written.columns ?? [];
  const digest = `md5(concat_ws(',', ${columns.map((column) => `ifnull(md5(${rewriter.column(rules.ref, column)}), '')`).join(', ')}))`;
  edits.insert(merge.start, Rank.OpenConjunct, rider(rewriter, rules, columns[0], [`(${variable} := ${digest}) = ''`]));
  return {
    returning: {
      [before]: [`concat(${variable})`],
      [after]: [digest],
      [`${RESERVED_PREFIX}cleared`]: [`${variable} := ''`],
    },
    start: (channel) => channel.ask(`set ${variable} = ''`),
    finish: () =>
      Promise.resolve((_, read) => {
        const old = String(read(before));
        return [old === '' ? 'inserted' : old === String(read(after)) ? 'unchanged' : 'changed'];
      }),
  };
}

/** On SQLite temporary triggers log the path of each row. Rolling back removes them too. */
export function trackByTrigger(stored: StoredRows): PathTracker {
  const log = `${RESERVED_PREFIX}paths`;
  const paths = { insert: 'inserted', update: 'changed' };
  return {
    returning: {},
    start: async (channel) => {
      await channel.ask(`create temp table ${log} (k, fate)`);
      for (const [event, fate] of Object.entries(paths)) {
        await channel.ask(
          `create temp trigger ${log}_${event} after ${event} on ${stored.table} begin insert into ${log} values (${stored.literal('new')}, '${fate}'); end`,
        );
      }
    },
    finish: async (channel) => {
      const fates = new Map<string, Fate[]>();
      for (const { k, fate } of await channel.ask(`select distinct k, fate from temp.${log}`))
        fates.set(String(k), [...(fates.get(String(k)) ?? []), fate as Fate]);
      for (const event of Object.keys(paths)) await channel.ask(`drop trigger temp.${log}_${event}`);
      await channel.ask(`drop table temp.${log}`);
      return (key) => fates.get(key) ?? ['inserted', 'changed'];
    },
  };
}
