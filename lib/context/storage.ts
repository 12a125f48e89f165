import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from './context';

/** The ambient context of each protected instance. */
export type Store = ReadonlyMap<object, Context>;

/** One for all instances: each storage in use slows every promise in the process. */
const storage = new AsyncLocalStorage<Store | undefined>();

export function currentStore(): Store | undefined {
  return storage.getStore();
}

/** Without a store, nothing is entered unless there is one to leave. */
export function runInStore<T>(store: Store | undefined, callback: () => T): T {
  return store === storage.getStore() ? callback() : storage.run(store, callback);
}
