import { matches } from '../policy/attributes';
import { type Alternative, type Policy } from '../policy/policy';
import type { Reached } from './reach';
import type { StatementSelection } from './selection';

/** What the `unless` and `when` of a statement's policies make of one user. Users with one standing share their plans. */
export interface Standing {
  /** The policies whose `unless` lets this user through. */
  readonly exempt: ReadonlySet<Policy>;
  /** The alternatives whose `when` is not about this user. */
  readonly unmet: ReadonlySet<Alternative>;
  /** For each of the selection's handlers, whether it has a say. */
  readonly calls: readonly boolean[];
  /** The pre policies at work, with those that they follow. */
  readonly reached: readonly Reached[];
  readonly key: string;
}

const MOST_KEPT = 64;
const standings = new WeakMap<StatementSelection, Map<string, Standing>>();

export function standingOf(selection: StatementSelection, user: object | null): Standing {
  let key = '';
  for (const { match } of selection.conditional) key += matches(match, user) ? '1' : '0';
  let known = standings.get(selection);
  let standing = known?.get(key);
  if (standing) return standing;
  if (!known || known.size >= MOST_KEPT) standings.set(selection, (known = new Map<string, Standing>()));
  known.set(key, (standing = makeStanding(selection, key)));
  return standing;
}

function makeStanding({ conditional, handlers, reached }: StatementSelection, key: string): Standing {
  const exempt = new Set(
    conditional.flatMap(({ policy, alternative }, index) => (!alternative && key[index] === '1' ? [policy] : [])),
  );
  const unmet = new Set(
    conditional.flatMap(({ alternative }, index) => (alternative && key[index] === '0' ? [alternative] : [])),
  );
  const atWork = reached({ exempt, unmet });
  const calls = handlers.map(
    ({ bound: { policy }, table }) =>
      !exempt.has(policy) && atWork.some(({ applied }) => applied.bound.policy === policy && applied.table === table),
  );
  return { exempt, unmet, calls, reached: atWork, key };
}
