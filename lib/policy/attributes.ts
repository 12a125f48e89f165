import type { Policy } from './policy';

export function attribute(user: object | null, path: readonly string[]): unknown {
  let value: unknown = user;
  for (const key of path) {
    if (value === null || value === undefined) return value;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

/** Whether `unless` lets this user through. An attribute that is a list matches by any of its members. */
export function isExempt({ unless }: Policy, user: object | null): boolean {
  if (!unless || user === null) return false;
  return unless.every(({ path, values }) => {
    const held = attribute(user, path);
    return values.some((value) => held === value || (Array.isArray(held) && held.includes(value)));
  });
}
