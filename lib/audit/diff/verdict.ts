import type { Policy } from '../../policy/policy';
import { type Access, isDenied, type Restriction } from '../access/access';
import type { Fingerprints } from './fingerprints';

export type Verdict = 'opened' | 'closed' | 'changed';

/** Which way access has gone, as far as that can be proved. Undefined if it is the same. */
export function judge(before: Access, after: Access, prints: Fingerprints): Verdict | undefined {
  const noLooser = holdsBack(after, before, prints);
  const noTighter = holdsBack(before, after, prints);
  if (!noLooser) return noTighter ? 'opened' : 'changed';
  // A post handler can add rows and values as well as take them away, so a new one may undo any other restriction.
  const wasOpen = before.covered && before.restrictions.length === 0;
  if (!wasOpen && !isSubsequence(postHandlers(after, prints), postHandlers(before, prints))) return 'changed';
  return noTighter ? undefined : 'closed';
}

/** Whether `strict` withholds all that `other` does. */
function holdsBack(strict: Access, other: Access, prints: Fingerprints): boolean {
  if (isDenied(strict)) return true;
  return (
    other.covered &&
    other.restrictions.every((wanted) => strict.restrictions.some((held) => implies(held, wanted, prints)))
  );
}

function implies(held: Restriction, wanted: Restriction, prints: Fingerprints): boolean {
  if (!exemptsNoMore(held.policy, wanted.policy)) return false;
  switch (held.kind) {
    case 'closed':
      return true;
    case 'filter':
      return wanted.kind === 'filter' && prints.body(held.policy) === prints.body(wanted.policy);
    case 'check':
      return wanted.kind === 'check' && prints.check(held.policy) === prints.check(wanted.policy);
    case 'group size':
      return wanted.kind === 'group size' && held.size >= wanted.size;
    case 'post':
      return (
        wanted.kind === 'post' &&
        postKey(held.policy, prints) === postKey(wanted.policy, prints) &&
        (!wanted.masks || (held.masks && (wanted.policy.filterable || !held.policy.filterable)))
      );
  }
}

/** Whether every user whom `narrow` exempts is exempted by `wide` too. */
function exemptsNoMore({ unless: narrow }: Policy, { unless: wide }: Policy): boolean {
  if (!narrow || !wide) return !narrow;
  return wide.every(({ path, values }) =>
    narrow.some(
      (each) => each.path.join('.') === path.join('.') && each.values.every((value) => values.includes(value)),
    ),
  );
}

/** What a handler is given decides what it does. */
function postKey(policy: Policy, prints: Fingerprints): string {
  return JSON.stringify([prints.body(policy), policy.needs.map((spec) => spec.column).sort()]);
}

function postHandlers({ restrictions }: Access, prints: Fingerprints): string[] {
  return restrictions.flatMap(({ kind, policy }) => (kind === 'post' ? [postKey(policy, prints)] : []));
}

function isSubsequence(part: readonly string[], whole: readonly string[]): boolean {
  let matched = 0;
  for (const key of whole) if (key === part[matched]) matched++;
  return matched === part.length;
}
