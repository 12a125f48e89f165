import type { Action } from '../../common/decision';
import type { Policy, Registry } from '../../policy/policy';
import type { Fingerprints } from './fingerprints';

/** The policies of one kind that have changed places, in each file's order. */
export interface Reordering {
  readonly name: string;
  /** What their order bears on. */
  readonly action: Action;
  readonly before: readonly Policy[];
  readonly after: readonly Policy[];
}

export const isRoute = (api: string) => /^[A-Z-]+ [/*]/.test(api);

/** Policies whose order matters. */
interface Ordered extends Pick<Reordering, 'name' | 'action'> {
  readonly includes: (policy: Policy) => boolean;
  readonly interact: (first: Policy, second: Policy) => boolean;
}

const ORDERED: readonly Ordered[] = [
  // Each post handler gets what the one before has left, whichever columns and tables they are about.
  {
    name: 'post policies',
    action: 'read',
    includes: ({ phase, body }) => phase === 'post' && body.kind === 'handler',
    interact: () => true,
  },
  { name: 'masks', action: 'read', includes: ({ otherwise }) => otherwise !== undefined, interact: masksCompete },
  { name: 'defaults', action: 'insert', includes: ({ defaults }) => defaults.length > 0, interact: defaultsCompete },
];

export function reorderings(before: Registry, after: Registry, prints: Fingerprints): Reordering[] {
  return ORDERED.flatMap((ordered) => reordering(ordered, before, after, prints) ?? []);
}

function reordering(
  { name, action, includes, interact }: Ordered,
  before: Registry,
  after: Registry,
  prints: Fingerprints,
): Reordering | undefined {
  const tables = ({ trigger }: Policy) => [...new Set(trigger.columns.map(({ table }) => table))].sort();
  // A policy may be edited or renamed as it moves, so the likenesses get looser.
  const likenesses: ((policy: Policy) => unknown)[] = [
    (policy) => [prints.whole(policy), policy.apis],
    (policy) => [prints.body(policy), tables(policy), policy.name],
    (policy) => [prints.body(policy), tables(policy)],
    (policy) => [tables(policy), policy.name],
  ];
  const left = new Set(before.policies.filter(includes));
  const olds = new Map<Policy, Policy>();
  for (const likeness of likenesses) {
    const keys = new Map([...left].map((policy) => [policy, JSON.stringify(likeness(policy))]));
    for (const policy of after.policies.filter((each) => includes(each) && !olds.has(each))) {
      const key = JSON.stringify(likeness(policy));
      const old = [...left].find((each) => keys.get(each) === key);
      if (old && left.delete(old)) olds.set(policy, old);
    }
  }
  const moved = [...olds].filter(([a, oldA]) =>
    [...olds].some(
      ([b, oldB]) => (a.index - b.index) * (oldA.index - oldB.index) < 0 && canMeet(a, b) && interact(a, b),
    ),
  );
  if (moved.length === 0) return undefined;
  const sorted = (policies: Policy[]) => policies.sort((a, b) => a.index - b.index);
  return { name, action, before: sorted(moved.map(([, old]) => old)), after: sorted(moved.map(([policy]) => policy)) };
}

/** A request has one route, and any names. */
function canMeet({ apis: first }: Policy, { apis: second }: Policy): boolean {
  return !first || !second || first.some((a) => second.some((b) => a === b || !isRoute(a) || !isRoute(b)));
}

const mayEqual = (a?: string, b?: string) => a === undefined || b === undefined || a.toLowerCase() === b.toLowerCase();

/** Whether two policies may give one column different defaults. */
function defaultsCompete(first: Policy, second: Policy): boolean {
  return (
    first.trigger.columns.some((a) => second.trigger.columns.some((b) => mayEqual(a.table, b.table))) &&
    first.defaults.some((a) =>
      second.defaults.some((b) => mayEqual(a.column?.column, b.column?.column) && a.value?.sql !== b.value?.sql),
    )
  );
}

/** Whether two masks may show different things in one column. */
function masksCompete(first: Policy, second: Policy): boolean {
  const overlap = first.trigger.columns.some((a) =>
    second.trigger.columns.some((b) => mayEqual(a.table, b.table) && mayEqual(a.column, b.column)),
  );
  const shown = [first, second].flatMap(({ otherwise = [] }) =>
    // A column that a map leaves out gets NULL.
    otherwise.flatMap(({ column, value }) => (column ? [value?.sql, undefined] : [value?.sql])),
  );
  return overlap && new Set(shown).size > 1;
}
