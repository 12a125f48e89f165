import type { Table } from '../catalog';
import { EstrelaError, printable } from '../errors';
import type { Handlers } from '../policy/handler-modules';
import type { Policy } from '../policy/policy';
import type { Subject } from '../policy/subject';
import type { Statement } from './bindings';
import type { Channel, Loan } from './channel';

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
  filter(policy: Policy, table: Table): Promise<Statement | undefined> {
    return this.call(policy, table, (loan) => {
      const { query, condition } = loan.builder(table);
      const finish = (returned: unknown) => {
        // `return false` or another builder looks like a restriction, and would be none.
        if (returned !== undefined && returned !== query)
          throw new Misuse('returned something other than its query. Add where-clauses to the query that it is given.');
        return condition();
      };
      return [query, finish];
    });
  }

  /** Hands rows to a post handler, and what it returns to `finish`. */
  reshape<T>(policy: Policy, table: Table, rows: unknown, finish: (returned: unknown) => T): Promise<T> {
    return this.call(policy, table, () => [rows, finish]);
  }

  private async call<T>(
    policy: Policy,
    table: Table,
    prepare: (loan: Loan) => [input: unknown, finish: (returned: unknown) => T],
  ): Promise<T> {
    const loan = this.channel.lend();
    let timer: NodeJS.Timeout | undefined;
    try {
      const handler = this.handlers.get(policy);
      if (!handler) throw new Misuse('is not loaded.');
      const [input, finish] = prepare(loan);
      const { user, apis } = this.subject;
      const context = { user, api: apis[0] ?? null, table: table.name, db: loan.db };
      const returned = loan.call(() => handler(input, context));
      if (typeof (returned as PromiseLike<unknown> | undefined)?.then !== 'function') return finish(returned);
      return finish(
        await new Promise((resolve, reject) => {
          timer = setTimeout(
            () => reject(new Misuse(`did not return within ${this.timeout} ms (limits.handlerTimeout).`)),
            this.timeout,
          );
          (returned as PromiseLike<unknown>).then(resolve, reject);
        }),
      );
    } catch (error) {
      if (error instanceof Misuse) throw handlerFailed(policy, error.message);
      // The handler's own message may quote rows, so it travels only as the cause.
      const own =
        error instanceof EstrelaError
          ? `failed: ${error.message}`
          : 'threw an error, which is the "cause" of this one.';
      throw handlerFailed(policy, own, error);
    } finally {
      clearTimeout(timer);
      loan.end();
    }
  }
}
