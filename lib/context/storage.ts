import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from './context';

/** The ambient context of each protected instance. It is a list, since there is nearly always one and a `Map` is slow to make. */
export interface Store {
  readonly owner: object;
  readonly context: Context;
  readonly others: Store | undefined;
}

/** One for all instances: each storage in use slows every promise in the process. */
const storage = new AsyncLocalStorage<Store | undefined>();

export function currentStore(): Store | undefined {
  return storage.getStore();
}

export function currentContext(owner: object): Context | undefined {
  let store = storage.getStore();
  while (store && store.owner !== owner) store = store.others;
  return store?.context;
}

/** The store with this as the owner's context. Any earlier one is left out, so that nesting does not lengthen the list. */
export function withContext(store: Store | undefined, owner: object, context: Context): Store {
  if (!store || store.owner === owner) return { owner, context, others: store?.others };
  return { ...store, others: withContext(store.others, owner, context) };
}

/** Without a store, nothing is entered unless there is one to leave. */
export function runInStore<T>(store: Store | undefined, callback: () => T): T {
  return store === storage.getStore() ? callback() : storage.run(store, callback);
}
