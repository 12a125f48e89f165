import type { Policy, Registry } from '../../policy/policy';
import type { Fingerprints } from './fingerprints';

/** The post policies that have changed places, in each file's order. */
export interface Reordering {
  readonly before: readonly Policy[];
  readonly after: readonly Policy[];
}

export const isRoute = (api: string) => /^[A-Z-]+ [/*]/.test(api);

/** Each post handler gets what the one before has left, whichever columns and tables they are about. */
export function reordering(before: Registry, after: Registry, prints: Fingerprints): Reordering | undefined {
  const posts = ({ policies }: Registry) =>
    policies.filter(({ phase, body }) => phase === 'post' && body.kind === 'handler');
  const tables = ({ trigger }: Policy) => [...new Set(trigger.columns.map(({ table }) => table))].sort();
  // A policy may be edited or renamed as it moves, so the likenesses get looser.
  const likenesses: ((policy: Policy) => unknown)[] = [
    (policy) => [prints.whole(policy), policy.apis],
    (policy) => [prints.body(policy), tables(policy), policy.name],
    (policy) => [prints.body(policy), tables(policy)],
    (policy) => [tables(policy), policy.name],
  ];
  const left = new Set(posts(before));
  const olds = new Map<Policy, Policy>();
  for (const likeness of likenesses) {
    const keys = new Map([...left].map((policy) => [policy, JSON.stringify(likeness(policy))]));
    for (const policy of posts(after).filter((each) => !olds.has(each))) {
      const key = JSON.stringify(likeness(policy));
      const old = [...left].find((each) => keys.get(each) === key);
      if (old && left.delete(old)) olds.set(policy, old);
    }
  }
  const moved = [...olds].filter(([a, oldA]) =>
    [...olds].some(([b, oldB]) => (a.index - b.index) * (oldA.index - oldB.index) < 0 && canMeet(a, b)),
  );
  if (moved.length === 0) return undefined;
  const sorted = (policies: Policy[]) => policies.sort((a, b) => a.index - b.index);
  return { before: sorted(moved.map(([, old]) => old)), after: sorted(moved.map(([policy]) => policy)) };
}

/** A request has one route, and any names. */
function canMeet({ apis: first }: Policy, { apis: second }: Policy): boolean {
  return !first || !second || first.some((a) => second.some((b) => a === b || !isRoute(a) || !isRoute(b)));
}
