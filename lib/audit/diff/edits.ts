import { unique } from '../../common/collections';
import type { Action } from '../../common/decision';
import type { NamedCondition, Policy, Registry } from '../../policy/policy';
import type { Change } from './change';
import { conditionKey, type Fingerprints } from './fingerprints';
import type { Reordering } from './order';
import { termsOf } from './terms';

/** What one key had and has, less what both have. */
export interface Difference {
  readonly key: string;
  readonly before: readonly string[];
  readonly after: readonly string[];
}

/** One thing that somebody edited. */
export interface Edit {
  readonly kind: 'policy' | 'condition' | 'file' | 'order';
  readonly name: string;
  readonly how: 'added' | 'removed' | 'edited';
  readonly differences: readonly Difference[];
  /** The changes that it has a part in, as indexes. */
  readonly reaches: readonly number[];
}

const ONLY_IN: Partial<Record<string, readonly Action[]>> = {
  check: ['insert', 'update'],
  references: ['insert', 'update'],
  defaults: ['insert'],
};

const howOf = (before: unknown, after: unknown) => (!before ? 'added' : after ? 'edited' : 'removed');

/** The edits between two files, each once, with the changes that come of it. */
export function editsOf(
  before: Registry,
  after: Registry,
  prints: Fingerprints,
  changes: readonly Change[],
  orders: readonly Reordering[],
): Edit[] {
  const all = [...before.policies, ...after.policies];
  const reach = (isEdited: (policy: Policy) => boolean, actions?: readonly Action[]) => {
    const followers = all.filter((policy) => [...prints.followed(policy)].some(isEdited));
    const names = (registry: Registry, policies: readonly Policy[]) =>
      new Set(policies.filter((policy) => registry.policies.includes(policy)).map(({ name }) => name));
    const among = (policies: readonly Policy[]) => {
      const [old, current] = [names(before, policies), names(after, policies)];
      return (change: Change) =>
        change.before.policies.some((name) => old.has(name)) || change.after.policies.some((name) => current.has(name));
    };
    const [direct, indirect] = [among(all.filter(isEdited)), among(actions ? [] : followers)];
    return changes.flatMap((change, index) =>
      (direct(change) && (actions?.includes(change.action) ?? true)) || indirect(change) ? [index] : [],
    );
  };

  const policies = paired(before, after).flatMap(([old, current]): Edit[] => {
    const differences = differencesOf(old && termsOf(old), current && termsOf(current));
    if (differences.length === 0) return [];
    const isNarrow = differences.every(({ key }) => ONLY_IN[key]);
    const actions = isNarrow ? differences.flatMap(({ key }) => ONLY_IN[key] ?? []) : undefined;
    const reaches = reach((policy) => policy === old || policy === current, actions);
    return [{ kind: 'policy', name: (current ?? old)?.name ?? '', how: howOf(old, current), differences, reaches }];
  });

  const conditions = unique([...after.conditions.keys(), ...before.conditions.keys()]).flatMap((name): Edit[] => {
    const [old, current] = [before.conditions.get(name), after.conditions.get(name)];
    const differences = differencesOf(old && definitionOf(old), current && definitionOf(current));
    if (differences.length === 0) return [];
    const reaches = reach((policy) => prints.conditions(policy).has(name));
    return [{ kind: 'condition', name, how: howOf(old, current), differences, reaches }];
  });

  const partsOf = (registry: Registry) =>
    new Map(registry.policies.flatMap((each) => [...prints.handlers.parts(each)]));
  const oldParts = partsOf(before);
  const files = [...partsOf(after)].flatMap(([name, current]): Edit[] => {
    const old = oldParts.get(name);
    if (!old || old.digest === current.digest) return [];
    const differences = old.text === undefined || current.text === undefined ? [] : [linesOf(old.text, current.text)];
    const reaches = reach((policy) => prints.handlers.parts(policy).has(name));
    return [{ kind: 'file', name, how: 'edited', differences, reaches }];
  });

  const moves = orders.map((each): Edit => ({
    kind: 'order',
    name: `of ${each.name}`,
    how: 'edited',
    differences: [{ key: 'order', before: [namesOf(each.before)], after: [namesOf(each.after)] }],
    reaches: reach((policy) => each.after.includes(policy), [each.action]),
  }));
  return [...conditions, ...policies, ...files, ...moves];
}

const namesOf = (policies: readonly Policy[]) => policies.map(({ name }) => name).join(', ');

/** Old and new by name. A policy that is only renamed is still the same one. */
function paired(before: Registry, after: Registry): (readonly [Policy | undefined, Policy | undefined])[] {
  const named = (registry: Registry, { name }: Policy) => registry.policies.find((each) => each.name === name);
  const gone = new Set(before.policies.filter((policy) => !named(after, policy)));
  const pairs = after.policies.map((policy) => {
    const old =
      named(before, policy) ?? [...gone].find((each) => differencesOf(termsOf(each), termsOf(policy)).length === 0);
    if (old) gone.delete(old);
    return [old, policy] as const;
  });
  return [...pairs, ...[...gone].map((policy) => [policy, undefined] as const)];
}

function definitionOf({ name, parameters, body }: NamedCondition): Map<string, string[]> {
  return new Map([[parameters.length > 0 ? `${name}(${parameters.join(', ')})` : name, [body.sql.trim()]]]);
}

function differencesOf(before?: Map<string, string[]>, after?: Map<string, string[]>): Difference[] {
  const only = (items: string[] = [], others: string[] = []) =>
    items.filter((item) => !others.map(conditionKey).includes(conditionKey(item)));
  return unique([...(before?.keys() ?? []), ...(after?.keys() ?? [])])
    .map((key) => ({
      key,
      before: only(before?.get(key), after?.get(key)),
      after: only(after?.get(key), before?.get(key)),
    }))
    .filter((each) => each.before.length + each.after.length > 0);
}

/** From the first line that differs to the last. */
function linesOf(old: string, current: string): Difference {
  const [before, after] = [old.split('\n'), current.split('\n')];
  const shorter = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < shorter && before[head] === after[head]) head++;
  while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const middle = (lines: string[]) => lines.slice(head, lines.length - tail);
  return { key: `line ${head + 1}`, before: middle(before), after: middle(after) };
}
