import type { Column } from '../../catalog/table';
import { type Applied, getPolicy } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import type { Analysis } from '../../sql/analysis';
import { attributeAt } from '../conditions/render';
import { Edits } from '../edits';
import type { Lookup } from '../reach';
import type { Part } from '../template';

/** What one policy gives one column of an insert. */
export interface Default {
  /** The insert's place among the statement's writes. */
  readonly write: number;
  readonly policy: Policy;
  readonly applied: Applied;
  readonly column: Column;
  readonly value: readonly Part[];
}

export function placeOf(write: number, column: Column): string {
  return `${write} ${column.name}`;
}

/** The defaults of the policies that would apply if each insert named those columns too, in file order. */
export function defaultsOf({ writes }: Analysis, { bound: registry, conditions, apis }: Lookup): Default[] {
  return writes.flatMap(({ node, targets: [target] }, write) => {
    if (node.kind !== 'insert' || !target) return [];
    const { table } = target.ref;
    const candidates = registry.naming(table).flatMap((bound) => bound.defaults(table).map(([column]) => column));
    if (candidates.length === 0) return [];
    const uses = [{ table, columns: new Set([...target.columns, ...candidates]) }];
    const { applied, setAside } = getPolicy(registry, { phase: 'pre', action: 'insert', apis, uses });
    return applied.flatMap((entry) =>
      entry.bound.defaults(table).flatMap(([column, snippet]) => {
        const { bound } = entry;
        if (setAside.some((each) => each.bound === bound && each.fields.some((field) => field.column === column)))
          return [];
        const { policy } = bound;
        const condition = conditions.get(policy, snippet, table, column);
        const edits = new Edits(condition.text);
        for (const token of condition.parsed.parameters)
          edits.replace(token, [attributeAt(token, condition, conditions.engine)]);
        return [
          {
            write,
            policy,
            applied: entry,
            column,
            value: edits.render(condition.parsed.tree).filter((part) => part !== ''),
          },
        ];
      }),
    );
  });
}
