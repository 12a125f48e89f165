import type { Table } from '../catalog/table';
import { EstrelaError, handlerFailed } from '../common/errors';
import { andThen, type Eventually, isPromise } from '../common/eventually';
import type { Context } from '../context/context';
import { normaliseCondition } from '../plan/conditions/handler-conditions';
import { qualifyLookup } from '../plan/conditions/lookups';
import { requireSendable, type Statement } from '../plan/statement';
import { isDeclared } from '../policy/declared-schemas';
import type { Policy } from '../policy/policy';
import type { HandlerDb } from './connection';
import type { Execution } from './execution';

export type Caller = Pick<Execution, 'request' | 'subject' | 'planner' | 'selected'>;

/** A fault that Estrela found in what a handler did. Unlike a handler's own error, its message holds no data. */
export class Misuse extends Error {}

/** The condition from each of a statement's pre handlers, in turn; undefined where one adds none. */
export function callPreHandlers(
  caller: Caller,
  made: readonly (Statement | undefined)[] = [],
): Eventually<readonly (Statement | undefined)[]> {
  const { selection, standing } = caller.selected;
  const next = selection.handlers[made.length];
  if (!next) return made;
  const { policy } = next.bound;
  const condition = standing.calls[made.length] ? callPreHandler(caller, policy, next.table) : undefined;
  return andThen(condition, (each) =>
    callPreHandlers(caller, [...made, each && normaliseCondition(policy, each, caller.planner.inputs.engine)]),
  );
}

function callPreHandler(caller: Caller, policy: Policy, table: Table): Eventually<Statement | undefined> {
  const call = new HandlerCall(caller, policy, table);
  const { query, condition } = call.db.builder(table);
  return call.run(query, (returned) => {
    // `return false` or another builder looks like a restriction, and would be none.
    if (returned === undefined || returned === query) return condition();
    throw new Misuse('returned something other than its query. Add where-clauses to the query that it is given.');
  });
}

/** One call of one handler. */
export class HandlerCall {
  readonly db: HandlerDb;
  /** Makes a statement on the protected instance fail, where it would wait for the very connection that this holds. */
  private readonly context: Context & { kind: 'handler' } = { kind: 'handler', open: true };
  private readonly declared: boolean;

  constructor(
    private readonly caller: Caller,
    private readonly policy: Policy,
    private readonly table: Table,
  ) {
    const { inputs } = caller.planner;
    const { connection } = caller.request;
    this.declared = isDeclared(inputs.registry, inputs.catalog, table.schema);
    this.db = connection.openHandlerDb((lookup) => {
      requireSendable(lookup, inputs.engine);
      connection.session.observeLookup(lookup.sql);
      return this.declared ? qualifyLookup(lookup, table, inputs) : lookup;
    });
  }

  /** Gives the handler its input, and what it returns to `finish`. */
  run<T>(input: unknown, finish: (returned: unknown) => T): Eventually<T> {
    const { request, subject } = this.caller;
    const { name, schema } = this.table;
    const given = {
      user: subject.user,
      api: subject.apis[0] ?? null,
      table: name,
      ...(this.declared && { schema }),
      db: this.db.db,
    };
    try {
      const handler = request.policies.handlers?.get(this.policy);
      if (!handler) throw new Misuse('is not loaded.');
      const returned: unknown = request.instance.ambient.run(this.context, () => handler(input, given));
      return isPromise(returned) ? this.awaiting(returned, finish) : this.conclude(returned, finish);
    } catch (error) {
      throw this.blame(error);
    }
  }

  private awaiting<T>(returned: PromiseLike<unknown>, finish: (returned: unknown) => T): Promise<T> {
    const { handlerTimeout } = this.caller.request.instance.options.limits;
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        clearTimeout(timer);
        reject(this.blame(error));
      };
      const succeed = (value: unknown): void => {
        clearTimeout(timer);
        try {
          if (this.context.open) resolve(this.conclude(value, finish));
        } catch (error) {
          fail(error);
        }
      };
      const timer = setTimeout(
        () => fail(new Misuse(`did not return within ${handlerTimeout} ms (limits.handlerTimeout).`)),
        handlerTimeout,
      );
      Promise.resolve(returned).then(succeed, fail);
    });
  }

  private end(): boolean {
    this.context.open = false;
    return this.db.close();
  }

  private conclude<T>(returned: unknown, finish: (returned: unknown) => T): T {
    if (this.end()) return finish(returned);
    throw new Misuse('returned before its lookups had finished, as with forEach(async …). Await them.');
  }

  private blame(error: unknown): EstrelaError {
    if (this.context.open) this.end();
    if (error instanceof Misuse) return handlerFailed(this.policy, error.message);
    // The handler's own message may quote rows, so it travels only as the cause.
    const own =
      error instanceof EstrelaError ? `failed: ${error.message}` : 'threw an error, which is the "cause" of this one.';
    return handlerFailed(this.policy, own, error);
  }
}
