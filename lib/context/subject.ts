import type { RunAs } from '../common/api';
import { normaliseApi } from '../common/api-name';
import { EstrelaError } from '../common/errors';
import { isPromise } from '../common/eventually';
import { checkKeys, requireText } from '../common/options';

/** Who asks, and through what. */
export interface Subject {
  /** `null` is the anonymous user. */
  readonly user: object | null;
  /** Every name that the current API answers to; the first is `:api`. */
  readonly apis: readonly string[];
}

export const NOBODY: Subject = { user: null, apis: [] };

/** Checks what the application gives as a user. */
export function asUser(user: unknown, origin: string): object | null {
  if (user === null || user === undefined) return null;
  if (typeof user === 'object' && !isPromise(user)) return user;
  const kind = typeof user === 'object' ? 'a promise' : `a ${typeof user}`;
  throw new EstrelaError(
    'NO_CONTEXT',
    `${origin} is ${kind}. It must be an object, or null for the anonymous user. Look the user up beforehand.`,
  );
}

export function readSubject(given: RunAs): Subject {
  checkKeys(given, 'The context', ['user', 'api']);
  const { user, api } = given;
  const names: readonly unknown[] = api === undefined || api === null ? [] : Array.isArray(api) ? api : [api];
  const apis = names.map((each) => normaliseApi(requireText(each, 'An API')));
  return { user: asUser(user, 'The user'), apis };
}
