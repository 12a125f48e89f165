import type { Column } from '../../catalog/table';
import { qualifiedName } from '../../dialects/dialect';
import type { TableRef } from '../../sql/analysis';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Merge } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import { type Edits, Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql } from '../template';
import { type Denials, uncheckable } from './denials';
import { ADDED } from './returning';
import type { StoredRows } from './stored-rows';
import { conflictDenial, type TargetRules } from './target-rules';

/** What became of one row of an upsert. */
export type UpsertOutcome = 'inserted' | 'changed' | 'unchanged';

/** How to learn which rows of an upsert met a row that existed. */
export interface MergeTracking {
  /** Statements to run before the write, and after it. */
  readonly before: readonly string[];
  readonly after: readonly string[];
  /** Selects each row's key `k`, its `outcome` and what it `was`, in order. Without it, the digests in `returning` tell. */
  readonly log?: string;
  readonly returning: Readonly<Record<string, readonly Part[]>>;
}

/** The statements around a merge that lists the rows it meets. The `log` has `;key|old values` for each, and `|new key` if that is set. */
export interface MergeLog {
  readonly clear: string;
  readonly read: string;
}

/**
 * A column that can be assigned to itself without effect. A text, blob, JSON or spatial one cannot: the engine keeps its
 * value beside the row, where the old one would overwrite what `values()` reads.
 */
function carrier({ ref: { table }, main, conflict }: TargetRules): Column {
  const isInRow = ({ typeName }: Column) => !/text|blob|json|geom|point|linestring|polygon/.test(typeName);
  const merged = conflict?.written.columns ?? [];
  const others = table.columns.filter((column) => !column.computed && column.type !== 'time');
  const column =
    [...merged, ...main.written.columns.filter((each) => others.includes(each))].find(isInRow) ??
    others.find((each) => !main.written.columns.includes(each));
  if (column) return column;
  throw uncheckable(table, 'all its columns are text or blobs. Give the table a key of integers or varchar.');
}

/** MySQL's merge has no `where`, so a condition rides on an assignment of a column to itself. */
function rider(rewriter: Rewriter, rules: TargetRules, condition: Part[]): Part[] {
  const { ref } = rules;
  const { mergeObstacle } = rewriter.engine;
  if (mergeObstacle !== undefined)
    throw uncheckable(
      ref.table,
      `the connection has ${mergeObstacle}. Leave that mode out, or update and insert separately.`,
    );
  const name = rewriter.column(ref, carrier(rules));
  return sql`${name} = if(${condition}, ${name}, ${name})`;
}

function assigning(rewriter: Rewriter, rules: TargetRules, variable: string, value: string): Part[] {
  return rider(rewriter, rules, [`(${variable} := ${value}) = ''`]);
}

/** The filters on the row that is met. Where a subquery cannot name that row, it is looked up again by its key. */
function inMerge(rewriter: Rewriter, ref: TableRef, filters: readonly Filter[]): Part[] {
  const { engine, catalog } = rewriter;
  const isCorrelated = ({ condition }: Filter) =>
    condition?.analysis.subqueries.some((subquery) => columnsRead(condition, subquery).length > 0);
  if (!engine.capabilities.has('uncorrelated-merges') || !filters.some(isCorrelated))
    return rewriter.condition(ref, filters);
  const key = catalog.identity(ref.table);
  if (!key)
    throw uncheckable(
      ref.table,
      'its rows have no key for the subquery of a policy to find them by. Add a primary key.',
    );
  const name = `${RESERVED_PREFIX}met`;
  const outer = key.map((column) => rewriter.column(ref, column)).join(', ');
  const inner = key.map((column) => `${name}.${engine.quote(column.name)}`).join(', ');
  const passes = renderFilters(filters, { name, qualifier: name }, engine);
  // Without the hint the server might judge the whole table, once.
  return sql`(${outer}) in (select /*+ subquery(intoexists) */ ${inner} from ${qualifiedName(engine, ref.table)} as ${name} where ${passes} lock in share mode)`;
}

/** Fails the statement when it meets a row that the user may not update. The engine holds that row's lock meanwhile. */
export function guardMerge(rewriter: Rewriter, rules: TargetRules, merge: Merge, denials: Denials): void {
  const { ref, conflict } = rules;
  if (!conflict || conflict.filters.length === 0) return;
  const permitted = inMerge(rewriter, ref, conflict.filters);
  const raise = denials.raise(denials.add(conflictDenial(conflict)));
  if (!merge.where) {
    rewriter.edits.insert(
      merge.start,
      Rank.OpenClause,
      sql`${rider(rewriter, rules, sql`if(${permitted}, 1, ${raise})`)}, `,
    );
  } else if (merge.where.condition) {
    rewriter.guard(merge.where.condition, permitted, raise);
  } else {
    rewriter.require(merge.where, 'where', sql`case when ${permitted} then 1 = 1 else ${raise} end`);
  }
}

/** On MariaDB the merge leaves a digest of the old values in a variable, which `returning` reads and clears for each row. */
export function trackByVariable(
  rewriter: Rewriter,
  edits: Edits,
  rules: TargetRules,
  merge: Merge,
  stored: StoredRows,
): MergeTracking {
  const variable = `@${RESERVED_PREFIX}before`;
  const columns = rules.conflict?.written.columns ?? [];
  const digest = `md5(concat_ws(',', ${columns.map((column) => `ifnull(md5(${rewriter.column(rules.ref, column)}), '')`).join(', ')}))`;
  edits.insert(merge.start, Rank.OpenConjunct, assigning(rewriter, rules, variable, digest).concat(', '));
  const was = `@${ADDED.old}`;
  const remembers = stored.old.length > 0;
  if (remembers) {
    const values = stored.oldLiteral(rewriter.placement(rules.ref).qualifier);
    edits.insert(merge.start, Rank.OpenConjunct, assigning(rewriter, rules, was, values).concat(', '));
  }
  return {
    returning: {
      ...(remembers && { [ADDED.old]: [`concat(${was})`] }),
      [ADDED.before]: [`concat(${variable})`],
      [ADDED.after]: [digest],
      [`${RESERVED_PREFIX}cleared`]: [`${variable} := ''`],
    },
    before: [`set ${variable} = ''${remembers ? `, ${was} = ''` : ''}`],
    after: [],
  };
}

/** Without `returning`, the merge adds each row that it meets to a variable. Its last assignment sees the key as it will be. */
export function logMerges(
  rewriter: Rewriter,
  edits: Edits,
  rules: TargetRules,
  merge: Merge,
  stored: StoredRows,
): MergeLog {
  const variable = `@${RESERVED_PREFIX}met`;
  const { qualifier } = rewriter.placement(rules.ref);
  const append = (...texts: string[]) =>
    assigning(rewriter, rules, variable, `concat(${variable}, ${texts.join(', ')})`);
  const key = stored.literal(qualifier);
  const was = stored.old.length > 0 ? stored.oldLiteral(qualifier) : "''";
  edits.insert(merge.start, Rank.OpenConjunct, sql`${append("';'", key, "'|'", was)}, `);
  const last = merge.assignments.at(-1);
  if (
    last &&
    rules.conflict?.written.columns.some(({ name, aliasOf = name }) => stored.key.some((each) => each.name === aliasOf))
  )
    edits.insert(last.value.end, Rank.Returning, sql`, ${append("'|'", key)} `);
  return { clear: `set ${variable} = ''`, read: `select ${variable} as log limit 1` };
}

/** On SQLite temporary triggers log the path of each row. Rolling back removes them too. */
export function trackByTrigger(stored: StoredRows): MergeTracking {
  const log = `${RESERVED_PREFIX}paths`;
  const outcomes = Object.entries<UpsertOutcome>({ insert: 'inserted', update: 'changed' });
  return {
    returning: {},
    before: [
      `create temp table ${log} (k, outcome, was)`,
      ...outcomes.map(
        ([event, outcome]) =>
          `create temp trigger ${log}_${event} after ${event} on ${stored.name} begin insert into ${log} values (${stored.literal('new')}, '${outcome}', ${event === 'update' && stored.old.length > 0 ? stored.oldLiteral('old') : 'null'}); end`,
      ),
    ],
    log: `select k, outcome, was from temp.${log} order by rowid`,
    after: [...outcomes.map(([event]) => `drop trigger temp.${log}_${event}`), `drop table temp.${log}`],
  };
}
