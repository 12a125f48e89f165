import type { Applied } from '../../policy/get-policy';
import type { Analysis, Relation, TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';

/** One appearance of a table in the result: a reference, and the derived tables and CTEs that its rows come through. */
export interface Appearance {
  readonly ref: TableRef;
  readonly via: readonly Relation[];
}

export function isSameAppearance(a: Appearance, b: Appearance): boolean {
  return (
    a.ref === b.ref && a.via.length === b.via.length && a.via.every((relation, index) => relation === b.via[index])
  );
}

/** Whether an outer join can leave a row of the result without a row of this table. */
export function isOptional({ ref, via }: Appearance): boolean {
  return ref.optional || via.some((relation) => relation.optional);
}

/** The appearances through which a post policy's columns reach the result. Its handler is called once for each. */
export function appearancesOf({ outputs }: Analysis, entry: Applied): Appearance[] {
  const triggers = new Set(entry.fields.map((field) => field.column));
  const appearances: Appearance[] = [];
  for (const flow of outputs.flatMap((output) => output.flows)) {
    if (flow.ref.table !== entry.table || !triggers.has(flow.column)) continue;
    if (flow.how === 'detached') throw unreachable(entry, flow, 'come through a set operation or a subquery');
    if (!appearances.some((each) => isSameAppearance(each, flow))) appearances.push(flow);
  }
  return appearances;
}

export function unreachable({ bound, table }: Applied, { ref }: Appearance, how: string): Unsupported {
  return new Unsupported(
    `rows of "${table.name}" for the post policy "${bound.policy.name}", as they ${how},`,
    ref.node.start,
    'Select the table\'s rows as they are, under distinct names and with a key that is "not null", or state the rule as a pre policy.',
  );
}
