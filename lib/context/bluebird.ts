import { executionAsyncResource } from 'node:async_hooks';
import { currentStore, runInStore, type Store } from './storage';
import Module from 'node:module';

/**
 * Bluebird, which Bookshelf is built on, runs the callbacks of all users from one queue, in the context of whoever
 * filled it first. Its own `asyncHooks` setting does not reach the `then` of a builder that a callback returns. So
 * the queue is made to run in no context, and each callback in the one in which it was registered. Whatever this misses
 * therefore has no context, and is refused. These are the internals of Bluebird 3.
 */

type Method = (this: never, ...args: never[]) => unknown;

interface Scheduler {
  _drainQueues(): void;
  invoke(callback: (argument: unknown) => void, receiver: unknown, argument: unknown): void;
  settlePromises(promise: object): void;
}

interface BluebirdPromise {
  _addCallbacks(fulfil: unknown, reject: unknown, promise: unknown, receiver: unknown, domain: unknown): number;
  _migrateCallback0(follower: BluebirdPromise): void;
  _migrateCallbackAt(follower: BluebirdPromise, index: number): void;
  _settlePromise(promise: unknown, handler: unknown, receiver: unknown, value: unknown): void;
  _isBound(): boolean;
  _boundValue(): unknown;
}

/** Stands in a pending promise in place of a callback's `this`, which is the one slot that Bluebird passes on unread. */
class Registration {
  constructor(
    readonly store: Store | undefined,
    readonly receiver: unknown,
    readonly promise: BluebirdPromise,
  ) {}
}

const MODULE = /[\\/]bluebird[\\/]js[\\/](?:release|main)[\\/](?:bluebird|async)\.js$/;
const followed = new WeakSet<object>();
let globalPromise: unknown;
let draining = false;
let migrating = false;

function wrap<Target, Name extends keyof Target>(
  target: Target,
  name: Name,
  wrapper: (original: Target[Name]) => Target[Name] & ((this: Target, ...args: never[]) => unknown),
): void {
  if (typeof target[name] === 'function') target[name] = wrapper(target[name]);
}

function isNew(prototype: unknown, method: string): boolean {
  if (typeof (prototype as Record<string, unknown> | undefined)?.[method] !== 'function') return false;
  return !followed.has(prototype as object) && followed.add(prototype as object).has(prototype as object);
}

/** Takes Bluebird's constructor, or that of its scheduler, and ignores anything else. */
function follow(exported: unknown): void {
  const { prototype, _async: scheduler } = (exported ?? {}) as { prototype?: unknown; _async?: object };
  if (isNew(prototype, '_drainQueues')) followScheduler(prototype as Scheduler);
  if (!scheduler || !isNew(prototype, '_settlePromiseCtx')) return;
  followPromises(prototype as BluebirdPromise);
  follow(scheduler.constructor);
}

/** All copies made by `getNewLibraryCopy` share this prototype, and are found as they use it. */
function followScheduler(prototype: Scheduler): void {
  wrap(
    prototype,
    '_drainQueues',
    (drain) =>
      function (this: Scheduler) {
        draining = true;
        try {
          runInStore(undefined, () => drain.call(this));
        } finally {
          draining = false;
        }
      },
  );
  wrap(
    prototype,
    'invoke',
    (invoke) =>
      function (this: Scheduler, callback, receiver, argument) {
        follow(receiver?.constructor);
        const store = currentStore();
        invoke.call(this, () => runInStore(store, () => callback.call(receiver, argument)), receiver, argument);
      },
  );
  wrap(
    prototype,
    'settlePromises',
    (settle) =>
      function (this: Scheduler, promise) {
        follow(promise.constructor);
        settle.call(this, promise);
      },
  );
}

function followPromises(prototype: BluebirdPromise): void {
  wrap(
    prototype,
    '_addCallbacks',
    (add) =>
      function (this: BluebirdPromise, fulfil, reject, promise, receiver, domain) {
        return add.call(
          this,
          fulfil,
          reject,
          promise,
          migrating ? receiver : new Registration(currentStore(), receiver, this),
          domain,
        );
      },
  );
  // A promise that is resolved with another hands its callbacks on, in a context that is not theirs.
  for (const name of ['_migrateCallback0', '_migrateCallbackAt'] as const) {
    wrap(
      prototype,
      name,
      (migrate: Method) =>
        function (this: BluebirdPromise, ...args: unknown[]) {
          migrating = true;
          try {
            Reflect.apply(migrate, this, args);
          } finally {
            migrating = false;
          }
        },
    );
  }
  wrap(
    prototype,
    '_settlePromise',
    (settle) =>
      function (this: BluebirdPromise, promise, handler, given, value) {
        if (!(given instanceof Registration)) {
          settle.call(this, promise, handler, given, value);
          return;
        }
        const receiver =
          given.receiver === undefined && given.promise._isBound() ? given.promise._boundValue() : given.receiver;
        runInStore(given.store, () => settle.call(this, promise, handler, receiver, value));
      },
  );
}

/** Follows every copy of Bluebird that has been loaded, or is loaded later. */
export function followBluebird(): void {
  followGlobalPromise();
  for (const file of Object.keys(require.cache)) if (MODULE.test(file)) follow(require.cache[file]?.exports);
  const loader = Module.prototype as unknown as { exports: unknown; load(file: string): unknown };
  if (!isNew(loader, 'load')) return;
  wrap(
    loader,
    'load',
    (load) =>
      function (this: typeof loader, file) {
        const loaded = load.call(this, file);
        if (MODULE.test(file)) follow(this.exports);
        return loaded;
      },
  );
}

export function followGlobalPromise(): void {
  if (globalPromise !== Promise) follow((globalPromise = Promise));
}

/** A copy inside a bundle cannot be found. It can be told by the `setImmediate` that runs its queue. */
export function isInUnfollowedBluebird(): boolean {
  const callback = (executionAsyncResource() as { _onImmediate?: unknown })._onImmediate;
  return typeof callback === 'function' && !draining && callback.toString().includes('._drainQueues()');
}
