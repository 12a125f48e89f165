import type { Column } from '../../catalog/table';
import type { Applied } from '../../policy/get-policy';
import type { Analysis, TableRef } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { Unsupported } from '../../sql/refusal';
import { conjuncts } from '../../sql/tree';
import type { Rewriter } from '../rewriter';

/** The least size of a group, for each reference whose policies set one. */
export function groupSizes({ refs }: Analysis, applied: readonly Applied[]): Map<TableRef, number> {
  const sizeOf = (ref: TableRef) =>
    Math.max(
      0,
      ...applied.map(
        ({
          bound: {
            policy: { trigger },
          },
          table,
        }) => (table === ref.table && trigger.kind === 'aggregate' ? (trigger.minGroupSize ?? 0) : 0),
      ),
    );
  return new Map(refs.map((ref) => [ref, sizeOf(ref)] as const).filter(([, size]) => size > 0));
}

/** The columns that `minGroupSize` counts. None if the table is alone in its block, where every row counts once. */
export function countedColumns(rewriter: Rewriter, ref: TableRef): readonly Column[] {
  if (ref.block.relations.length === 1) return [];
  const key = rewriter.catalog.identity(ref.table);
  if (key) return key;
  const advice =
    'Its policy has a minGroupSize, and a join can repeat a row. Give the table a primary key, or aggregate it before the join.';
  throw new Unsupported(`an aggregate over a join with "${ref.table.name}", which has no key`, ref.node.start, advice);
}

/** Drops the groups that have fewer than `size` distinct rows of a table. */
export function requireGroupSize(rewriter: Rewriter, hazards: Hazards, ref: TableRef, size: number): void {
  const { select } = ref.block;
  if (!select) return;
  const { keys } = rewriter.engine;
  const key = countedColumns(rewriter, ref);
  const [first, second] = key.map((column) => rewriter.column(ref, column));
  const row = keys
    ? keys.concat(key.flatMap((column) => [keys.literal(rewriter.column(ref, column), column), "','"]))
    : `row(${key.map((column) => rewriter.column(ref, column)).join(', ')})`;
  // The empty side of an outer join is no row of the table.
  const counted =
    first === undefined
      ? '*'
      : `distinct ${second === undefined ? first : `case when ${first} is not null then ${row} end`}`;
  const large = [`count(${counted}) >= ${size}`];
  rewriter.require(select.having, 'having', large);
  const { condition } = select.having;
  for (const conjunct of condition ? conjuncts(condition) : [])
    if (hazards.ofCondition(conjunct)) rewriter.guard(conjunct, large);
  // A condition of the query around it could be moved in beside this one.
  const { bodies, exposed } = rewriter.analysis;
  for (const [query, { read, branches }] of bodies)
    if (read && branches.includes(ref.block) && exposed.some((each) => hazards.of(each))) rewriter.fence(query);
}
