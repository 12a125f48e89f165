import type { Policy, UserMatch } from '../../policy/policy';
import { type Access, isDenied, levelOf, type Restriction } from '../access/access';
import type { Fingerprints } from './fingerprints';
import { shownBy } from './shown';

export type Verdict = 'opened' | 'closed' | 'changed';

/** What bears on a verdict, and does not show in the two accesses. */
export interface Circumstances {
  /** One of its policies has changed places with another. */
  readonly reordered: boolean;
  /** Some post handler is given the table's rows. */
  readonly handled: boolean;
}

type Mask = Extract<Restriction, { kind: 'mask' }>;

/** Which way access has gone, as far as that can be proved. Undefined if it is the same. */
export function judge(
  before: Access,
  after: Access,
  prints: Fingerprints,
  { reordered, handled }: Circumstances,
): Verdict | undefined {
  const noLooser = holdsBack(after, before, prints);
  const noTighter = holdsBack(before, after, prints);
  if (!noLooser) return noTighter || isUnmasked(before, after, prints) ? 'opened' : 'changed';
  if (reordered && !isDenied(after)) return 'changed';
  // A post handler can add rows and values as well as take them away, so a new one may undo any other restriction.
  const wasOpen = before.covered && before.restrictions.length === 0;
  if (!wasOpen && !isSubsequence(postHandlers(after, prints), postHandlers(before, prints))) return 'changed';
  // Given a mask in place of a value a handler may hide less, and a group may be large enough by rows that add nothing to it.
  const dependsOnValues = handled || after.restrictions.some(({ kind }) => kind === 'group size');
  if (dependsOnValues && !isDenied(after) && !holdsBack(masksAlone(before), masksAlone(after), prints))
    return 'changed';
  // A default lets in a row that would have failed, and settles what it holds.
  const defaultsOf = ({ defaults }: Access) =>
    defaults
      .toSorted((a, b) => a.column.name.localeCompare(b.column.name))
      .map(({ applied, column, value }) => `${column.name} ${prints.snippet(applied.bound.policy, value)}`)
      .join();
  if (!isDenied(after) && defaultsOf(before) !== defaultsOf(after)) return 'changed';
  return noTighter ? undefined : 'closed';
}

/** A mask is gone, and all that has come is handlers that leave the column alone, as one on a wildcard may. */
function isUnmasked(before: Access, after: Access, prints: Fingerprints): boolean {
  const restrictions = after.restrictions.filter(({ kind }) => kind !== 'post');
  return (
    levelOf(before) === 'masked' && levelOf(after) !== 'masked' && holdsBack(before, { ...after, restrictions }, prints)
  );
}

/** Whether `strict` withholds all that `other` does. */
function holdsBack(strict: Access, other: Access, prints: Fingerprints): boolean {
  if (isDenied(strict)) return true;
  return (
    other.covered &&
    other.restrictions.every((wanted) => strict.restrictions.some((held) => implies(held, wanted, prints))) &&
    masksOf(strict).every((mask) => showsNoMore(mask, masksOf(strict), masksOf(other), prints))
  );
}

function masksOf({ restrictions }: Access): Mask[] {
  return restrictions.filter((each) => each.kind === 'mask');
}

function masksAlone(access: Access): Access {
  return { ...access, restrictions: masksOf(access) };
}

function otherwiseOf({ policy, otherwise }: Mask, prints: Fingerprints): string | undefined {
  return otherwise && prints.snippet(policy, otherwise);
}

/**
 * Of a column's masks the first that fails counts. This tells whether, wherever that is `mask` among its `fellows`, the
 * `others` show the same, or the stored value from which it is made.
 */
function showsNoMore(mask: Mask, fellows: readonly Mask[], others: readonly Mask[], prints: Fingerprints): boolean {
  const shown = shownBy(mask.otherwise, mask.column);
  if (shown === 'constant') return true;
  const earlier = fellows.slice(0, fellows.indexOf(mask));
  for (const other of others.filter(({ column }) => column === mask.column)) {
    if (implies(other, mask, prints)) return true;
    const isAlike = otherwiseOf(other, prints) === otherwiseOf(mask, prints);
    if (!isAlike && !earlier.some((each) => implies(each, other, prints))) return false;
  }
  return shown === 'own';
}

function implies(held: Restriction, wanted: Restriction, prints: Fingerprints): boolean {
  if (held.policy.unless && !(wanted.policy.unless && isAmong(held.policy.unless, wanted.policy.unless))) return false;
  switch (held.kind) {
    case 'closed':
      return true;
    case 'filter':
    case 'check':
      return wanted.kind === held.kind && passesNoMore(held, wanted, prints);
    case 'references':
      return wanted.kind === 'references';
    case 'mask': {
      const isAlike =
        wanted.kind === 'mask' &&
        wanted.column === held.column &&
        otherwiseOf(held, prints) === otherwiseOf(wanted, prints);
      return isAlike && (wanted.aggregated === true || !held.aggregated) && passesNoMore(held, wanted, prints);
    }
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

/** One way to pass: to be one of these users, with a row that satisfies all these conditions. */
interface Choice {
  readonly when?: UserMatch;
  readonly conditions: readonly string[];
  /** What the row has satisfied before an update. */
  readonly before: readonly string[];
}

function choicesOf(restriction: Restriction, prints: Fingerprints): Choice[] {
  const { policy } = restriction;
  const { body, check } = policy;
  const checks = restriction.kind === 'check' ? restriction : undefined;
  const print = (snippet: typeof check) => (snippet ? [prints.snippet(policy, snippet)] : []);
  const own = body.kind === 'where' || body.kind === 'handler' ? [prints.body(policy)] : [];
  if (checks?.of === 'check') return [{ conditions: print(check), before: own }];
  if (body.kind === 'allow') return [];
  if (body.kind !== 'anyOf') return [{ conditions: own, before: own }];
  return body.alternatives.map((each) => ({
    when: each.when,
    conditions: print((checks && each.check) ?? each.where),
    before: print(each.where),
  }));
}

function passesNoMore(held: Restriction, wanted: Restriction, prints: Fingerprints): boolean {
  // Only among alternatives does it matter to a check which filter its row has passed.
  const tied = wanted.kind === 'check' && wanted.updates && wanted.of === 'body' && wanted.policy.body.kind === 'anyOf';
  const isWithin = (narrow: Choice, wide: Choice) =>
    (!wide.when || (narrow.when !== undefined && isAmong(narrow.when, wide.when))) &&
    wide.conditions.every((each) => narrow.conditions.includes(each)) &&
    (!tied || wide.before.every((each) => narrow.before.includes(each)));
  const wide = choicesOf(wanted, prints);
  return choicesOf(held, prints).every((narrow) => wide.some((each) => isWithin(narrow, each)));
}

/** Whether every user whom `narrow` is about is one of `wide` too. */
function isAmong(narrow: UserMatch, wide: UserMatch): boolean {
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
