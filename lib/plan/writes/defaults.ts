import type { Column } from '../../catalog/table';
import type { Applied } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import { selectDefaults } from '../../policy/select-defaults';
import type { Analysis } from '../../sql/analysis';
import { contains } from '../../sql/tree';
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
  /** It calls no function, and so is the same in every row. */
  readonly constant: boolean;
}

export function placeOf(write: number, column: Column): string {
  return `${write} ${column.name}`;
}

/** The defaults for each insert of a statement. */
export function defaultsOf({ writes }: Analysis, { bound: registry, conditions, apis }: Lookup): Default[] {
  return writes.flatMap(({ node, targets: [target] }, write) => {
    if (node.kind !== 'insert' || !target) return [];
    const { table } = target.ref;
    return selectDefaults(registry, apis, table, target.columns).map(({ applied, column, value }) => {
      const { policy } = applied.bound;
      const condition = conditions.get(policy, value, table, column);
      const edits = new Edits(condition.text);
      for (const token of condition.parsed.parameters)
        edits.replace(token, [attributeAt(token, condition, conditions.engine)]);
      const constant = !contains(condition.parsed.tree, ({ kind }) => kind === 'call');
      return {
        constant,
        write,
        policy,
        applied,
        column,
        value: edits.render(condition.parsed.tree).filter((part) => part !== ''),
      };
    });
  });
}
