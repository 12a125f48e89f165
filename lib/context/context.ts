import { AsyncLocalStorage } from 'node:async_hooks';
import { EstrelaError } from '../common/errors';
import type { Subject } from '../policy/subject';

/** On whose behalf statements run. */
export type Context =
  /** `subject` is asked at each statement. */
  | { readonly kind: 'user'; readonly subject: () => Subject }
  /** It ends with its callback, so that a timer or a server started inside does not stay unrestricted. */
  | { readonly kind: 'unrestricted'; readonly reason: string; readonly outer: Context | undefined; open: boolean }
  | { readonly kind: 'handler'; open: boolean };

/** The context of each protected instance. */
export type Store = ReadonlyMap<object, Context>;

/** One for all instances: each storage in use slows every promise in the process. */
export const storage = new AsyncLocalStorage<Store | undefined>();

export function currentContext(owner: object): Context | undefined {
  let context = storage.getStore()?.get(owner);
  while (context?.kind === 'unrestricted' && !context.open) context = context.outer;
  return context?.kind === 'handler' && !context.open ? undefined : context;
}

export function runInContext<T>(owner: object, context: Context, callback: () => T): T {
  return storage.run(new Map(storage.getStore()).set(owner, context), callback);
}

/** Checks what the application gives as a user. */
export function asUser(user: unknown, origin: string): object | null {
  if (user === null || user === undefined) return null;
  if (typeof user === 'object' && typeof (user as { then?: unknown }).then !== 'function') return user;
  const kind = typeof user === 'object' ? 'a promise' : `a ${typeof user}`;
  throw new EstrelaError(
    'NO_CONTEXT',
    `${origin} is ${kind}. It must be an object, or null for the anonymous user. Look the user up beforehand.`,
  );
}
