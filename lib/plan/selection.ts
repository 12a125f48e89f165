import { type Column, type Table, visibleColumns } from '../catalog/catalog';
import type { BoundRegistry } from '../policy/bind';
import { type Applied, getPolicy, type Selection, type TableUse } from '../policy/get-policy';
import { type Action, type Policy, restricts } from '../policy/policy';
import type { Analysis, Write, Written } from '../sql/analysis';
import { groupBy } from './uses';

/** The policies for one action of a write on one table. */
export interface WriteRuling {
  readonly write: Write;
  readonly written: Written;
  readonly action: Action;
  /** `conflict` is what an upsert does to a row that exists. */
  readonly path: 'main' | 'conflict';
  readonly use: TableUse;
  readonly selection: Selection;
}

/** The policies that govern one statement under one API, whoever the user is. */
export interface Ruling {
  readonly reads: readonly TableUse[];
  readonly pre: Selection;
  readonly post: Selection;
  readonly writes: readonly WriteRuling[];
  /** The applied policies that have an `unless`. */
  readonly conditional: readonly Policy[];
  /** The pre handlers to call: one for each policy and table. */
  readonly handlers: readonly Applied[];
  /** Whether these columns may be seen as they are stored, in every row that the statement reads. */
  readonly mayShow: (table: Table, columns: readonly Column[]) => boolean;
}

/** Whether a write may delete the rows that stand in the way of its own. */
export function displaces({ node }: Write, { ref, columns }: Written): boolean {
  if (node.kind === 'delete' || (node.conflicts !== 'replace' && !(ref.table.replaces && node.conflicts === 'fail')))
    return false;
  return (
    node.kind === 'insert' ||
    ref.table.keys.some((key) => !key.plain || columns.some((column) => key.columns.includes(column.name)))
  );
}

export function rule(
  analysis: Analysis,
  reads: readonly TableUse[],
  registry: BoundRegistry,
  apis: readonly string[],
): Ruling {
  const reading = (phase: 'pre' | 'post', uses: readonly TableUse[]) =>
    getPolicy(registry, { phase, action: 'read', apis, uses });
  const writing = (write: Write, written: Written, action: Action, path: WriteRuling['path']): WriteRuling => {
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
      const conflict = displaces(write, target) ? { ref, columns: visibleColumns(ref.table) } : write.merge;
      return [
        writing(write, target, write.node.kind, 'main'),
        ...(conflict ? [writing(write, conflict, 'update', 'conflict')] : []),
      ];
    }),
  );
  const [pre, post] = [reading('pre', reads), reading('post', reads)];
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
