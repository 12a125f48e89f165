import type { ForeignKey, Table } from '../catalog/table';
import type { Action } from '../common/decision';
import type { BoundRegistry } from '../policy/bind';
import type { Applied } from '../policy/get-policy';
import { type Alternative, alternativesOf, type Policy, type Snippet } from '../policy/policy';
import type { Condition } from './conditions/condition';
import type { FileConditions } from './conditions/file-conditions';
import { followedBy } from './conditions/followed-tables';

/** A policy at work for one action: on a table of the statement, or on one that another policy follows. */
export interface Reached {
  readonly applied: Applied;
  readonly action: Action;
  /** The foreign keys that a write sets. */
  readonly written?: readonly ForeignKey[];
  /** The policy that follows its table. */
  readonly via?: Policy;
}

export interface Lookup {
  readonly bound: BoundRegistry;
  readonly conditions: FileConditions;
  readonly apis: readonly string[];
}

/** These policies, and all that they lead to through `:readable`, `:updatable` and `references`, short of what is `idle`. */
export function reach(
  roots: readonly Reached[],
  { bound, conditions, apis }: Lookup,
  idle: (part: Policy | Alternative) => boolean = () => false,
): Reached[] {
  const reached = [...roots];
  const seen = new Set<Condition>();
  for (const entry of reached) {
    const { policy } = entry.applied.bound;
    for (const condition of idle(policy) ? [] : conditionsOf(entry, conditions, idle)) {
      if (seen.has(condition)) continue;
      seen.add(condition);
      for (const { read, update } of followedBy(condition, bound, apis)) {
        for (const applied of read.applied) reached.push({ applied, action: 'read', via: policy });
        for (const applied of update?.applied ?? []) reached.push({ applied, action: 'update', via: policy });
      }
    }
  }
  return reached;
}

function conditionsOf(
  { applied, action, written, via }: Reached,
  conditions: FileConditions,
  idle: (part: Alternative) => boolean,
): Condition[] {
  const { bound, table, fields } = applied;
  const { policy } = bound;
  const stores = !via && (action === 'insert' || action === 'update');
  const pairs = [
    { where: policy.body.kind === 'where' ? policy.body.where : undefined, check: policy.check },
    ...alternativesOf(policy).filter((each) => !idle(each)),
  ];
  const snippets: (Snippet | undefined)[] = [
    ...pairs.flatMap(({ where, check }) => [
      action === 'insert' && check ? undefined : where,
      stores ? check : undefined,
    ]),
    ...fields.map(({ column }) => column && bound.otherwise(table, column)),
  ];
  return [
    ...snippets.flatMap((snippet) => (snippet && conditions.find(policy, snippet, table)) ?? []),
    ...(policy.references ? (written ?? []) : []).map((key) => conditions.reference(policy, key, table)),
  ];
}

export function keysWritten(
  { foreignKeys = [] }: Table,
  columns: readonly { readonly name: string }[],
  key: (name: string) => string,
): ForeignKey[] {
  const names = new Set(columns.map(({ name }) => key(name)));
  return foreignKeys.filter((each) => each.columns.some((name) => names.has(key(name))));
}
