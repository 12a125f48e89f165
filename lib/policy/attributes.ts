import type { UserMatch } from './policy';

export function attribute(user: object | null, path: readonly string[]): unknown {
  let value: unknown = user;
  for (const key of path) {
    if (value === null || value === undefined) return value;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

/** Whether an `unless` or a `when` is about this user. An attribute that is a list matches by any of its members. */
export function matches(match: UserMatch, user: object | null): boolean {
  if (user === null) return false;
  return match.every(({ path, values }) => {
    const held = attribute(user, path);
    return values.some((value) => held === value || (Array.isArray(held) && held.includes(value)));
  });
}
