import type { Column, Table } from '../../catalog/table';
import type { Planner } from '../../plan/planner';
import { type Policy, snippetsOf } from '../../policy/policy';

/** The columns of a table's row that a policy's conditions read. */
export function rowColumns({ conditions }: Planner, policy: Policy, table: Table): Column[] {
  return snippetsOf(policy).flatMap((snippet) => {
    const condition = conditions.find(policy, snippet, table);
    return condition?.analysis.uses.filter(({ ref }) => ref === condition.row).map(({ column }) => column) ?? [];
  });
}
