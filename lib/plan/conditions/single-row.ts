import { Unsupported } from '../../sql/refusal';
import { contains, isWithin, type Span } from '../../sql/tree';
import type { Condition } from './condition';

/** A mask goes into a select list, where an aggregate of the row would merge the whole table into one row. */
export function refuseAggregates({ analysis, row, parsed, policy }: Condition): void {
  // Even inside a subquery, an aggregate that reads the outer row alone belongs to the outer select.
  const readsRowAlone = (call: Span) => {
    const refs = [...analysis.sites].flatMap(([node, { relation }]) => (isWithin(node, call) ? [relation?.ref] : []));
    return refs.length > 0 && refs.every((ref) => ref === row);
  };
  const isOfRow = analysis.blocks.some((block) =>
    block.aggregates.some(({ call }) => block === row?.block || (policy.otherwise && readsRowAlone(call))),
  );
  if (isOfRow || contains(parsed.tree, (part) => part.kind === 'call' && part.window))
    throw new Unsupported(
      'an aggregate or a window over the row',
      parsed.tree.start,
      'A policy sees one row. Give the aggregate a table of its own, as in "(select avg(p.salary) from payroll p)".',
    );
}
