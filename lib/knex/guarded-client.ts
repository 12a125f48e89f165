import { AsyncResource } from 'node:async_hooks';
import { finished, Readable, type Writable } from 'node:stream';
import type { Context } from '../context/context';
import { EstrelaError } from '../common/errors';
import { mendError } from './error-text';
import { type Gateway, usedInHandler } from '../run/enforcer';
import {
  type Builder,
  CHECKED,
  classOf,
  type Client,
  type Connection,
  type KnexInstance,
  type Outlet,
  type QueryObject,
  type Runner,
  STARTED_IN,
} from './internals';
import { laneOf } from './connection-queue';
import { Lender } from './handler-knex';
import { bindToCurrentContext } from './stream/open-stream';

/** On a guarded client: its gateway, and its way past it. */
const GATEWAY = Symbol.for('knex-estrela.gateway');
const OUTLET = Symbol('estrela.outlet');

export function isGuarded(client: Client): boolean {
  return client[GATEWAY] !== undefined;
}

/** The outlet of a client, if it is this gateway's. */
export function outletOf(client: Client, gateway: Gateway): Outlet | undefined {
  return client[GATEWAY] === gateway ? (client[OUTLET] as () => Outlet).call(client) : undefined;
}

/**
 * Guards a Knex instance in place. Its client gets a subclass of its own, because Knex builds the clients of
 * transactions and of `withUserParams` from `client.constructor.prototype`, and patches on the instance would vanish.
 */
export function guard(knex: KnexInstance, gateway: Gateway): void {
  const root = knex.client;
  const Base = classOf(root);
  const base = Base.prototype;
  const GuardedRunner = guardedRunner(classOf<Runner, [Client, Builder]>(root.runner(root.queryBuilder())), gateway);
  const startedIn = (query: QueryObject | string) => {
    const ticket =
      typeof query === 'string' ? undefined : (query[STARTED_IN] as (() => Context | undefined) | undefined);
    return ticket ? ticket() : gateway.context;
  };

  /** What makes a client guarded. `this[OUTLET]()` differs between the instance's own clients and an adopted one. */
  const guarding = {
    runner(this: Client, builder: Builder): Runner {
      return new GuardedRunner(this, builder);
    },
    query(this: Client, connection: Connection, query: QueryObject | string): Promise<QueryObject> {
      return gateway.query((this[OUTLET] as () => Outlet)(), connection, query, startedIn(query));
    },
    stream(
      this: Client,
      connection: Connection,
      query: QueryObject,
      stream: Writable,
      options: unknown,
    ): Promise<unknown> {
      return gateway.stream((this[OUTLET] as () => Outlet)(), connection, query, stream, options, startedIn(query));
    },
  };

  /** `.transacting(trx)` moves a builder to the client of `trx`. If that is another instance's, the guard comes along. */
  const adopt = (foreign: Client): Client => {
    if (isGuarded(foreign) || foreign.driverName !== root.driverName) {
      throw new EstrelaError(
        'UNSUPPORTED_SQL',
        'The transaction belongs to a Knex instance with other policies or another driver. Start it on this instance.',
      );
    }
    const outlet: Outlet = {
      client: foreign,
      foreign: true,
      query: (connection, query) =>
        foreign.query(connection, query).catch((error: unknown) => {
          if (typeof query !== 'string') mend(error, foreign, query);
          throw error;
        }),
      stream: (...args) => foreign.stream(...args),
    };
    // What the other instance has set on its connection has not been seen here.
    void foreign.acquireConnection().then((connection) => (laneOf(connection).engine = undefined));
    return Object.assign(Object.create(foreign) as Client, guarding, { [GATEWAY]: gateway, [OUTLET]: () => outlet });
  };
  // A subclass, because `.clone()` builds from `this.constructor`.
  const keepingGuard = (sample: Builder) =>
    class extends classOf<Builder, [Client]>(sample) {
      override transacting(transaction: unknown): this {
        super.transacting(transaction);
        if (this.client[GATEWAY] !== gateway && gateway.mode === 'enforce') this.client = adopt(this.client);
        return this;
      }
    };
  const [QueryBuilder, SchemaBuilder, Raw] = [
    keepingGuard(root.queryBuilder()),
    keepingGuard(root.schemaBuilder()),
    keepingGuard(root.raw('')),
  ];

  class GuardedClient extends Base {
    override queryBuilder(): Builder {
      return new QueryBuilder(this);
    }

    override schemaBuilder(): Builder {
      return new SchemaBuilder(this);
    }

    override raw(...args: unknown[]): Builder {
      return (new Raw(this) as Builder & { set(...args: unknown[]): Builder }).set(...args);
    }

    override acquireConnection(): Promise<Connection> {
      return gateway.context?.kind === 'handler' ? Promise.reject(usedInHandler()) : super.acquireConnection();
    }

    override emit(event: string | symbol, ...args: unknown[]): boolean {
      // The backstop: Knex emits `query` just before the driver is called, and throwing here stops the statement.
      if (event === 'query' && gateway.mode === 'enforce' && !(args[0] as QueryObject)[CHECKED]) {
        throw new EstrelaError(
          'UNSUPPORTED_SQL',
          'A statement reached the driver without having been checked. Run it through the protected Knex instance.',
        );
      }
      if (event === 'query-error') mend(args[0], this, args[1] as QueryObject);
      return super.emit(event, ...args);
    }

    override _stream(connection: Connection, query: QueryObject, sink: Writable, options: unknown): Promise<unknown> {
      sink.prependListener('error', (error) => mend(error, this, query));
      const { iterate } = gateway.driver;
      if (!iterate || !/^[\s(]*(select|with|values|\/\*|--)/i.test(query.sql)) {
        // With a recent pg-query-stream, Knex 3.1 reports the end of the rows as a rejection without an error.
        return super._stream(connection, query, sink, options).catch((error: unknown) => {
          if (error !== null && error !== undefined) throw error as Error;
        });
      }
      return new Promise((resolve, reject) =>
        Readable.from(iterate(connection, query, this))
          .on('error', reject)
          .on('end', resolve)
          .pipe(sink),
      );
    }
  }
  const hidden = (value: unknown) => ({ value, writable: true, configurable: true });
  Object.defineProperties(GuardedClient.prototype, {
    ...Object.fromEntries(Object.entries(guarding).map(([name, method]) => [name, hidden(method)])),
    [GATEWAY]: hidden(gateway),
    [OUTLET]: hidden(function (this: Client) {
      return new OwnOutlet(this, base);
    }),
  });
  gateway.lender = new Lender(knex, base, gateway);
  Object.setPrototypeOf(root, GuardedClient.prototype);
}

class OwnOutlet implements Outlet {
  readonly foreign = false;

  constructor(
    readonly client: Client,
    private readonly base: Client,
  ) {}

  query(connection: Connection, query: QueryObject | string): Promise<QueryObject> {
    return this.base.query.call(this.client, connection, query);
  }

  stream(connection: Connection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown> {
    return this.base.stream.call(this.client, connection, query, stream, options);
  }
}

function mend(error: unknown, client: Client, sent: QueryObject): void {
  const original = sent[CHECKED];
  if (typeof original === 'function')
    mendError(error, client, sent, (original as (error: unknown) => QueryObject)(error));
}

/** A runner is made at the moment a builder is awaited or streamed, which is the moment whose context counts. */
function guardedRunner(Base: new (client: Client, builder: Builder) => Runner, gateway: Gateway) {
  return class GuardedRunner extends Base {
    private readonly context = gateway.context;

    override query(query: QueryObject): Promise<unknown> {
      if (gateway.context !== this.context) query[STARTED_IN] = () => this.context;
      return super.query(query);
    }

    override stream(...args: unknown[]): unknown {
      const { client } = this;
      const scope = new AsyncResource('estrela.stream');
      const stream: Client['stream'] = async (connection, query, sink, options) => {
        // Knex releases the connection when this settles and again when the stream closes, by when another may have it.
        sink.prependListener('close', () => (this.connection = undefined));
        if (sink.destroyed) return;
        scope.runInAsyncScope(bindToCurrentContext, null, sink);
        await client
          .stream(connection, Object.assign(query, { [STARTED_IN]: () => this.context }), sink, options)
          .catch((error: unknown) => sink.destroy(error as Error));
        if ('readableFlowing' in sink && sink.readableFlowing !== null)
          await new Promise((resolve) => finished(sink, resolve));
      };
      // Knex 3.1 does not look whether there still is a connection.
      const releaseConnection = (connection?: Connection) => connection && client.releaseConnection(connection);
      this.client = Object.assign(Object.create(client) as Client, { stream, releaseConnection });
      return super.stream(...args);
    }
  };
}
