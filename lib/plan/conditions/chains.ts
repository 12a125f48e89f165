import type { Table } from '../../catalog/table';
import type { Problem } from '../../common/errors';
import type { Limits } from '../../common/limits';
import { type BoundPolicy, type BoundRegistry, names } from '../../policy/bind';
import { alternativesOf, type Policy, type Snippet } from '../../policy/policy';
import type { Condition } from './condition';
import { useOf } from './followed-tables';

/** Finds the conditions that lead back to themselves, or too far. */

/** The first cycle that can be reached from these nodes, with its first node once more at the end. */
export function findCycle<Node>(starts: Iterable<Node>, next: (node: Node) => Iterable<Node>): Node[] | undefined {
  const done = new Set<Node>();
  const path: Node[] = [];
  const search = (nodes: Iterable<Node>): Node[] | undefined => {
    for (const node of nodes) {
      if (path.includes(node)) return [...path.slice(path.indexOf(node)), node];
      if (done.has(node)) continue;
      path.push(node);
      const cycle = search(next(node));
      if (cycle) return cycle;
      path.pop();
      done.add(node);
    }
    return undefined;
  };
  return search(starts);
}

export function describeCycle(steps: readonly string[]): string {
  return `These follow each other in a cycle: ${steps.join(' -> ')}. Have one of them read its table without :readable or :updatable. A tree within one table takes "with recursive".`;
}

/** The SQL of a policy that a followed table brings along. */
export function filtersOf(policy: Policy): Snippet[] {
  const { body, otherwise = [] } = policy;
  return [
    ...(body.kind === 'where' ? [body.where] : []),
    ...alternativesOf(policy).flatMap(({ where }) => where ?? []),
    ...otherwise.flatMap(({ value }) => value ?? []),
  ];
}

type Find = (policy: Policy, snippet: Snippet, table: Table) => Condition | undefined;

/** It goes by every policy that a followed table could trigger, under any API. */
export class Chains {
  private readonly steps = new Map<Condition, Condition[]>();
  private readonly extents = new Map<Condition, { readonly tables: number; readonly length: number }>();

  constructor(
    private readonly bound: BoundRegistry,
    private readonly find: Find,
    private readonly limits: Limits,
  ) {}

  problemOf(condition: Condition, { key, line }: Snippet): Problem | undefined {
    const { catalog } = this.bound;
    const cycle = findCycle([condition], (each) => this.next(each));
    const [first = condition] = cycle ?? [];
    if (cycle) {
      const message = describeCycle(cycle.map(({ policy, table }) => `${catalog.label(table)} ("${policy.name}")`));
      return first.policy.problem(first.policy.body.kind, message);
    }
    const { tables, length } = this.extentOf(condition);
    const { chainLength, conditionLength } = this.limits;
    const message =
      tables > chainLength
        ? `It follows a chain of ${tables} tables, and the limit is ${chainLength}. Shorten it, or raise limits.chainLength.`
        : `With the tables that it follows it has more than ${conditionLength} characters. Follow each once, or raise limits.conditionLength.`;
    return tables > chainLength || length > conditionLength ? condition.policy.problem(key, message, line) : undefined;
  }

  private extentOf(condition: Condition): { readonly tables: number; readonly length: number } {
    let extent = this.extents.get(condition);
    if (extent) return extent;
    const further = this.next(condition).map((each) => this.extentOf(each));
    extent = {
      tables: condition.follows.size > 0 ? 1 + Math.max(0, ...further.map(({ tables }) => tables)) : 0,
      length: further.reduce((sum, { length }) => sum + length, condition.text.length),
    };
    this.extents.set(condition, extent);
    return extent;
  }

  private next(condition: Condition): Condition[] {
    const steps =
      this.steps.get(condition) ??
      [...condition.follows].flatMap(([ref, { kind }]) => {
        const { table, columns } = useOf(condition, ref);
        const isRead = (bound: BoundPolicy) =>
          bound.policy.actions.includes('read') &&
          (bound.policy.trigger.kind === 'together'
            ? bound.fields.every(({ column }) => column && columns.has(column))
            : bound.policy.trigger.kind === 'fields' &&
              [undefined, ...columns].some((column) => names(bound, { table, column })));
        const isUpdate = (bound: BoundPolicy) =>
          kind === 'updatable' && bound.policy.actions.includes('update') && names(bound, { table });
        return this.bound
          .naming(table)
          .filter((bound) => isRead(bound) || isUpdate(bound))
          .flatMap(({ policy }) => filtersOf(policy).flatMap((snippet) => this.find(policy, snippet, table) ?? []));
      });
    this.steps.set(condition, steps);
    return steps;
  }
}
