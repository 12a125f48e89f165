import type { Writable } from 'node:stream';
import type { Client, DriverConnection, QueryObject } from './internals';
import { sendKnown } from './own-calls';

/** The way to the driver that skips the guard: Knex's own `query` and `stream`, events and all. */
export class Unguarded {
  constructor(
    readonly client: Client,
    /** Where those two methods are taken from. */
    private readonly base: Client,
    /** For a transaction of another Knex instance, whose `COMMIT` the guard does not see: what to do with its errors. */
    readonly foreign?: (error: unknown, query: QueryObject) => void,
  ) {}

  /** With `native`, Knex is kept from numbering the question marks. */
  query(connection: DriverConnection, query: QueryObject, native?: boolean): Promise<QueryObject> {
    const { foreign } = this;
    const sent = this.call(query, native, () => this.base.query.call(this.client, connection, query));
    return !foreign
      ? sent
      : sent.catch((error: unknown) => {
          foreign(error, query);
          throw error;
        });
  }

  stream(
    connection: DriverConnection,
    query: QueryObject,
    native: boolean | undefined,
    sink: Writable,
    options: unknown,
  ): Promise<unknown> {
    return this.call(query, native, () => this.base.stream.call(this.client, connection, query, sink, options));
  }

  /**
   * Whether Knex would send this text as it is. MikroORM writes its values into the text, and patches Knex to leave the
   * question marks of a statement without bindings alone.
   */
  isNative(sql: string): boolean {
    if (!sql.includes('?') || this.client.positionBindings('?') === '?') return false;
    let sent: unknown;
    const trial = Object.assign(Object.create(this.prototype) as Client, {
      config: {},
      emit: () => false,
      _query: (_: unknown, query: QueryObject) => Promise.resolve((sent = query.sql)),
    });
    void this.prototype.query.call(trial, {}, { sql: '?', bindings: [] });
    return sent === '?';
  }

  private get prototype(): Client {
    return this.foreign ? (Object.getPrototypeOf(this.client) as Client) : this.base;
  }

  /** Knex numbers before its first `await`. The client itself is changed, because that of a transaction ignores its `this`. */
  private call<T>({ sql }: QueryObject, native: boolean | undefined, send: () => T): T {
    if (!native || !sql.includes('?')) return sendKnown(send);
    const { client } = this;
    const own = Object.getOwnPropertyDescriptor(client, 'positionBindings');
    const restore = () =>
      own ? Object.defineProperty(client, 'positionBindings', own) : Reflect.deleteProperty(client, 'positionBindings');
    const leaveOnce = (text: string) => (restore(), text);
    client.positionBindings = leaveOnce;
    try {
      return sendKnown(send);
    } finally {
      restore();
    }
  }
}
