import type { Table } from '../catalog/catalog';
import { EstrelaError, printable } from '../common/errors';
import type { Handlers } from '../policy/handler-modules';
import type { Policy } from '../policy/policy';
import type { Subject } from '../policy/subject';
import type { Statement } from '../plan/statement';
import type { Channel, Loan } from './connection';

/** A promise only where there is something to wait for: while a context is tracked, each one costs about a microsecond. */
export type Eventually<T> = T | Promise<T>;

/** A fault that Estrela found in what a handler did. Unlike a handler's own error, its message holds no data. */
export class Misuse extends Error {}

export function handlerFailed(policy: Policy, what: string, cause?: unknown): EstrelaError {
  const message = `The handler of the policy "${policy.name}" ${what} Nothing was returned or written.`;
  return new EstrelaError('HANDLER_FAILED', printable(message), { policy: policy.name, cause });
}

/** Calls the handlers of one statement. */
export class HandlerCalls {
  constructor(
    private readonly handlers: Handlers,
    private readonly channel: Channel,
    private readonly subject: Subject,
    private readonly timeout: number,
  ) {}

  /** The condition that a pre handler puts on a table; undefined if it puts none. */
  filter(policy: Policy, table: Table): Eventually<Statement | undefined> {
    const loan = this.channel.lend();
    const { query, condition } = loan.builder(table);
    return this.call(policy, table, loan, query, (returned) => {
      // `return false` or another builder looks like a restriction, and would be none.
      if (returned === undefined || returned === query) return condition();
      throw new Misuse('returned something other than its query. Add where-clauses to the query that it is given.');
    });
  }

  /** Hands rows to a post handler, and what it returns to `finish`. */
  reshape<T>(policy: Policy, table: Table, rows: unknown, finish: (returned: unknown) => T): Eventually<T> {
    return this.call(policy, table, this.channel.lend(), rows, finish);
  }

  private call<T>(
    policy: Policy,
    table: Table,
    loan: Loan,
    input: unknown,
    finish: (returned: unknown) => T,
  ): Eventually<T> {
    const { user, apis } = this.subject;
    const context = { user, api: apis[0] ?? null, table: table.name, db: loan.db };
    let returned: unknown;
    try {
      const handler = this.handlers.get(policy);
      if (!handler) throw new Misuse('is not loaded.');
      returned = loan.call(() => handler(input, context));
      if (isThenable(returned)) return this.awaiting(policy, loan, returned, finish);
      return conclude(loan, returned, finish);
    } catch (error) {
      loan.end();
      throw blame(policy, error);
    }
  }

  private awaiting<T>(
    policy: Policy,
    loan: Loan,
    returned: PromiseLike<unknown>,
    finish: (returned: unknown) => T,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      let settled = false;
      const settle = (outcome: () => T): void => {
        if (settled) return;
        settled = true;
        clearTimeout(timer);
        loan.end();
        try {
          resolve(outcome());
        } catch (error) {
          reject(blame(policy, error));
        }
      };
      const fail = (error: unknown) =>
        settle(() => {
          throw error;
        });
      const timer = setTimeout(
        () => fail(new Misuse(`did not return within ${this.timeout} ms (limits.handlerTimeout).`)),
        this.timeout,
      );
      Promise.resolve(returned).then((value) => settle(() => conclude(loan, value, finish)), fail);
    });
  }
}

function conclude<T>(loan: Loan, returned: unknown, finish: (returned: unknown) => T): T {
  if (loan.end()) return finish(returned);
  throw new Misuse('returned before its lookups had finished, as with forEach(async …). Await them.');
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

function blame(policy: Policy, error: unknown): EstrelaError {
  if (error instanceof Misuse) return handlerFailed(policy, error.message);
  // The handler's own message may quote rows, so it travels only as the cause.
  const own =
    error instanceof EstrelaError ? `failed: ${error.message}` : 'threw an error, which is the "cause" of this one.';
  return handlerFailed(policy, own, error);
}
