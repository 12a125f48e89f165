import { type Column, type Table, visibleColumns } from '../catalog/table';
import { groupBy } from '../common/collections';
import type { Action } from '../common/decision';
import type { BoundRegistry } from '../policy/bind';
import { type Applied, getPolicy, type Selection, type TableUse } from '../policy/get-policy';
import { type Policy, restricts } from '../policy/policy';
import type { Write, Written } from '../sql/analysis';
import { displaces } from '../sql/resolve/conflicts';
import type { AnalysedStatement } from './analysed-statement';
import { withConflictColumns } from './uses';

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

/** The policies that govern one statement under one API, whoever the user is. */
export interface StatementSelection {
  readonly reads: readonly TableUse[];
  readonly pre: Selection;
  readonly post: Selection;
  readonly writes: readonly WriteSelection[];
  /** The applied policies that have an `unless`. */
  readonly conditional: readonly Policy[];
  /** The pre handlers to call: one for each policy and table. */
  readonly handlers: readonly Applied[];
  /** Whether these columns may be seen as they are stored, in every row that the statement reads. */
  readonly mayShow: (table: Table, columns: readonly Column[]) => boolean;
}

/** Asks GetPolicy about each phase and action of a statement. */
export function selectPolicies(
  { analysis, uses: reads }: AnalysedStatement,
  registry: BoundRegistry,
  apis: readonly string[],
): StatementSelection {
  const reading = (phase: 'pre' | 'post', uses: readonly TableUse[]) =>
    getPolicy(registry, { phase, action: 'read', apis, uses });
  const writing = (write: Write, written: Written, action: Action, path: WriteSelection['path']): WriteSelection => {
    const use = { table: written.ref.table, columns: new Set(written.columns) };
    return {
      write,
      written,
      action,
      path,
      use,
      selection: getPolicy(registry, { phase: 'pre', action, apis, uses: [use], beside: reads }),
    };
  };
  const writes = analysis.writes.flatMap((write) =>
    write.targets.flatMap((target) => {
      const { ref } = target;
      const conflict = displaces(write.node, target) ? { ref, columns: visibleColumns(ref.table) } : write.merge;
      return [
        writing(write, target, write.node.kind, 'main'),
        ...(conflict ? [writing(write, conflict, 'update', 'conflict')] : []),
      ];
    }),
  );
  const [pre, post] = [reading('pre', reads), reading('post', withConflictColumns(reads, analysis))];
  const filtering = [pre, ...writes.map((each) => each.selection)].flatMap((selection) => selection.applied);
  const handled = groupBy(
    filtering.filter(({ bound }) => bound.policy.body.kind === 'handler'),
    ({ bound }) => bound,
  );
  return {
    reads,
    pre,
    post,
    writes,
    conditional: [...new Set([...filtering, ...post.applied].map(({ bound }) => bound.policy))].filter(
      (policy) => policy.unless,
    ),
    handlers: [...handled.values()].flatMap((entries) => [
      ...new Map(entries.map((entry) => [entry.table, entry])).values(),
    ]),
    mayShow: (table, columns) => {
      const uses = [{ table, columns: new Set(columns) }];
      const [rows, values] = [reading('pre', uses), reading('post', uses)];
      const unmet = rows.applied.some(
        ({ bound }) =>
          restricts(bound.policy, 'read') && !pre.applied.some((each) => each.bound === bound && each.table === table),
      );
      return (
        rows.uncovered.length === 0 &&
        !unmet &&
        !values.applied.some(({ masks }) => masks.some((column) => columns.includes(column)))
      );
    },
  };
}
