import { type Column, type Table, visibleColumns } from '../catalog/table';
import { groupBy, unique } from '../common/collections';
import type { Action } from '../common/decision';
import { type Applied, getPolicy, type Selection, type TableUse } from '../policy/get-policy';
import { type Alternative, alternativesOf, type Policy, restricts, type UserMatch } from '../policy/policy';
import type { Write, Written } from '../sql/analysis';
import { displaces } from '../sql/resolve/conflicts';
import type { AnalysedStatement } from './analysed-statement';
import { keysWritten, type Lookup, reach, type Reached } from './reach';
import { withConflictColumns } from './uses';
import { type Default, defaultsOf, placeOf } from './writes/defaults';

/** The policies for one action of a write on one table. */
export interface WriteSelection {
  readonly write: Write;
  readonly written: Written;
  readonly action: Action;
  /** `conflict` is what an upsert does to a row that exists. */
  readonly path: 'main' | 'conflict';
  readonly use: TableUse;
  readonly selection: Selection;
}

/** What `permitted` asks of the rows that a select finds by their keys. */
export interface Question {
  readonly action: Exclude<Action, 'insert'>;
  readonly columns: readonly string[];
}

/** One `unless`, or the `when` of an alternative. */
interface Conditional {
  readonly policy: Policy;
  readonly alternative?: Alternative;
  readonly match: UserMatch;
}

/** The policies that govern one statement under one API, whoever the user is. */
export interface StatementSelection {
  readonly apis: readonly string[];
  readonly reads: readonly TableUse[];
  readonly pre: Selection;
  readonly post: Selection;
  readonly writes: readonly WriteSelection[];
  /** For a question about a write. */
  readonly asked?: Pick<WriteSelection, 'action' | 'use' | 'selection'>;
  /** The masks on columns that it does not name: those that post handlers are given, and the keys of an upsert. */
  readonly unnamedMasks: readonly Applied[];
  /** The masks on the columns that it updates. */
  readonly storedMasks: readonly Applied[];
  readonly defaults: readonly Default[];
  readonly conditional: readonly Conditional[];
  /** The pre handlers that it may need: one for each policy and table. */
  readonly handlers: readonly Applied[];
  /** The pre policies at work for some users, with those that they follow. */
  readonly reached: (idle: { exempt: ReadonlySet<Policy>; unmet: ReadonlySet<Alternative> }) => Reached[];
  /** Whether these columns may be seen as they are stored, in every row that the statement reads. */
  readonly mayShow: (table: Table, columns: readonly Column[]) => boolean;
}

export interface Particulars {
  readonly question?: Question;
  /** The places, by `placeOf`, that only defaults have filled. They trigger nothing, and need no cover. */
  readonly supplied?: readonly string[];
}

/** Asks GetPolicy about each phase and action of a statement. */
export function selectPolicies(
  { analysis, uses }: AnalysedStatement,
  lookup: Lookup,
  { question, supplied = [] }: Particulars,
): StatementSelection {
  const { bound: registry, apis } = lookup;
  const { catalog } = registry;
  const [first] = uses;
  const about = question &&
    first && {
      table: first.table,
      columns: new Set(question.columns.flatMap((name) => catalog.column(first.table, name) ?? [])),
    };
  const reads =
    about && question.action === 'read' ? [{ ...about, columns: new Set([...first.columns, ...about.columns]) }] : uses;
  const reading = (phase: 'pre' | 'post', used: readonly TableUse[]) =>
    getPolicy(registry, { phase, action: 'read', apis, uses: used });
  const writing = (action: Action, use: TableUse) => ({
    action,
    use,
    selection: getPolicy(registry, { phase: 'pre', action, apis, uses: [use], beside: reads }),
  });
  const writes = analysis.writes.flatMap((write, index) =>
    write.targets.flatMap((target): WriteSelection[] => {
      const { ref } = target;
      const useOf = (columns: readonly Column[]) => ({ table: ref.table, columns: new Set(columns) });
      const given = target.columns.filter((column) => !supplied.includes(placeOf(index, column)));
      const conflict = displaces(write.node, target) ? { ref, columns: visibleColumns(ref.table) } : write.merge;
      return [
        { write, written: target, path: 'main', ...writing(write.node.kind, useOf(given)) },
        ...(conflict
          ? [{ write, written: conflict, path: 'conflict' as const, ...writing('update', useOf(conflict.columns)) }]
          : []),
      ];
    }),
  );
  const asked = about && question.action !== 'read' ? writing(question.action, about) : undefined;
  const pre = reading('pre', reads);
  // What a post handler would drop cannot be foreseen.
  const post = reading('post', question ? [] : withConflictColumns(reads, analysis));

  const masksOn = (table: Table, columns: readonly Column[]) =>
    columns
      .flatMap((column) => reading('pre', [{ table, columns: new Set([column]) }]).applied)
      .filter(({ bound }) => bound.policy.otherwise);
  const isUnnamed = (column: Column) => !uses.some((use) => use.columns.has(column));
  const unnamedMasks = [
    ...post.applied.flatMap(({ bound, table }) =>
      masksOn(table, [...bound.needs(table), ...bound.masks(table)].filter(isUnnamed)),
    ),
    ...writes.flatMap(({ write, use, path }) => (path === 'conflict' ? masksOn(use.table, write.conflictColumns) : [])),
  ];
  const storedMasks = writes.flatMap(({ action, use }) =>
    action === 'update' ? masksOn(use.table, [...use.columns]) : [],
  );
  const defaults = defaultsOf(analysis, lookup);

  const roots = [
    ...[...pre.applied, ...unnamedMasks, ...storedMasks].map((applied): Reached => ({ applied, action: 'read' })),
    ...(asked ? asked.selection.applied.map((applied): Reached => ({ applied, action: asked.action })) : []),
    ...writes.flatMap(({ action, selection, written: { ref, columns } }) => {
      const written = action === 'delete' ? [] : keysWritten(ref.table, columns, catalog.naming.column);
      return selection.applied.map((applied) => ({ applied, action, written }));
    }),
  ];
  const all = reach(roots, lookup).map(({ applied }) => applied);
  const handled = groupBy(
    all.filter(({ bound }) => bound.policy.body.kind === 'handler'),
    ({ bound }) => bound.policy,
  );
  const policies = [
    ...[...all, ...post.applied].map(({ bound }) => bound.policy),
    ...defaults.map(({ policy }) => policy),
  ];
  return {
    apis,
    reads,
    pre,
    post,
    writes,
    asked,
    unnamedMasks,
    storedMasks,
    defaults,
    conditional: unique(policies).flatMap(conditionalsOf),
    handlers: [...handled.values()].flatMap((entries) => [
      ...new Map(entries.map((entry) => [entry.table, entry])).values(),
    ]),
    reached: ({ exempt, unmet }) =>
      reach(roots, lookup, (part) => ('name' in part ? exempt.has(part) : unmet.has(part))),
    mayShow: (table, columns) => {
      const shown = [{ table, columns: new Set(columns) }];
      const [rows, values] = [reading('pre', shown), reading('post', shown)];
      const isMet = ({ bound }: Applied) =>
        !restricts(bound.policy, 'read') ||
        (!bound.policy.otherwise && pre.applied.some((each) => each.bound === bound && each.table === table));
      return (
        rows.uncovered.length === 0 &&
        rows.applied.every(isMet) &&
        !values.applied.some(({ masks }) => masks.some((column) => columns.includes(column)))
      );
    },
  };
}

function conditionalsOf(policy: Policy): Conditional[] {
  return [
    ...(policy.unless ? [{ policy, match: policy.unless }] : []),
    ...alternativesOf(policy).flatMap((alternative) =>
      alternative.when ? [{ policy, alternative, match: alternative.when }] : [],
    ),
  ];
}
