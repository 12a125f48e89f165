import { isPromise } from '../common/eventually';
import { followBluebird, followGlobalPromise, isInUnfollowedBluebird } from './bluebird';
import type { Context } from './context';
import { currentContext, currentStore, runInStore, withContext } from './storage';

const none = (why: string): Context => ({ kind: 'none', why });

const MISSING = none(
  'The statement runs on behalf of nobody. Add estrela.middleware() before the route, wrap the call in estrela.runAs() or estrela.unrestricted() and await it there, or use the Knex that estrela.as() returns.',
);
const TURNED_OFF = none(
  'The statement runs on behalf of nobody. Under context: "explicit" only bound instances work: use req.db, estrela.as() or estrela.unrestrictedKnex().',
);
const ENDED = none(
  "The statement runs in the context of a request whose response has ended, and may be another user's. For work that is meant to go on, call estrela.bound() or estrela.bind() before the response ends.",
);
const UNKNOWN = none(
  'The statement was started by a bundled copy of Bluebird, which mixes the contexts of concurrent users. Leave bluebird out of the bundle, or use the Knex that estrela.bound() or estrela.as() returns.',
);

/** The context that follows the flow of execution, for one protected instance. */
export class AmbientContext {
  /** For tests: the context of a statement that has none. */
  fallback: Context | undefined;

  constructor(readonly enabled: boolean) {
    if (enabled) followBluebird();
  }

  /** What was last entered and has not been left. */
  get entered(): Context {
    if (!this.enabled) return this.fallback ?? TURNED_OFF;
    let context = currentContext(this);
    while (context?.kind === 'unrestricted' && !context.open) context = context.outer;
    if (!context) return this.fallback ?? MISSING;
    if (context.kind === 'handler' && !context.open) return MISSING;
    return isInUnfollowedBluebird() ? UNKNOWN : context;
  }

  get inHandler(): boolean {
    const context = this.enabled ? currentContext(this) : undefined;
    return context?.kind === 'handler' && context.open;
  }

  /** The context of a statement that starts now, on an instance that may be bound to one. */
  forStatement(bound?: Context): Context {
    const context = this.entered;
    if (bound && context.kind !== 'handler') return bound;
    if (context.kind !== 'user' || !context.request?.hasEnded()) return context;
    return context.request.afterResponse === 'refuse' ? ENDED : { kind: 'user', subject: context.subject, late: true };
  }

  /** The current context, made to outlive its response or callback. */
  lasting(): Context {
    const context = this.forStatement();
    if (context.kind === 'unrestricted') return { ...context };
    return (context.kind === 'user' ? context.request?.lasting() : undefined) ?? context;
  }

  run<T>(context: Context, callback: () => T): T {
    if (!this.enabled) return callback();
    followGlobalPromise();
    return runInStore(withContext(currentStore(), this, context), callback);
  }

  /** Builders are lazy, so one that the callback returns is started inside the context. */
  bind(callback: (...args: never[]) => unknown): (...args: never[]) => unknown {
    const context = this.lasting();
    const run = (call: () => unknown) =>
      this.run(context, () => {
        const returned = call();
        return isPromise(returned) ? Promise.resolve(returned) : returned;
      });
    function bound(this: unknown, ...args: never[]): unknown {
      return run(() => callback.apply(this, args));
    }
    // Express and some queues tell kinds of callback apart by the number of parameters.
    return Object.defineProperty(bound, 'length', { value: callback.length });
  }
}
