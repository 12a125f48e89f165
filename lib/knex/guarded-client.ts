import { Readable, type Writable } from 'node:stream';
import { EstrelaError } from '../common/errors';
import { usedInHandler } from '../context/context';
import { boundClient, OWNER } from './bound-knex';
import type { DerivedKnex } from './derived-knex';
import { mendError } from './error-text';
import {
  BOUND,
  type Builder,
  CHECKED,
  classOf,
  type Client,
  type DriverConnection,
  type QueryObject,
  type Runner,
} from './internals';
import type { KnexAdapter } from './knex-adapter';
import { guardedRunner } from './runner';
import { Unguarded } from './unguarded';

/** On a guarded client: its adapter, and a method that gives its way past the guard. */
const ADAPTER = Symbol.for('knex-estrela.adapter');
const UNGUARDED = Symbol('estrela.unguarded');

export function isGuarded(client: Client): boolean {
  return client[ADAPTER] !== undefined;
}

/** The way past the guard of a client, if it is one of this adapter's. */
export function unguardedOf(client: Client, adapter: KnexAdapter): Unguarded | undefined {
  return client[ADAPTER] === adapter ? wayPast(client) : undefined;
}

function wayPast(client: Client): Unguarded {
  return (client[UNGUARDED] as () => Unguarded).call(client);
}

/**
 * Guards a Knex instance in place. Its client gets a subclass of its own, because Knex builds the clients of
 * transactions and of `withUserParams` from `client.constructor.prototype`, and patches on the instance would vanish.
 */
export function guard(adapter: KnexAdapter): void {
  const { root, base } = adapter;
  const methods = guardingMethods(adapter);
  const { prototype } = guardedClass(adapter, methods);
  const hidden = (value: unknown) => ({ value, writable: true, configurable: true });
  Object.defineProperties(prototype, {
    ...Object.fromEntries(Object.entries(methods).map(([name, method]) => [name, hidden(method)])),
    [ADAPTER]: hidden(adapter),
    [UNGUARDED]: hidden(function (this: Client) {
      return new Unguarded(this, base);
    }),
  });
  Object.setPrototypeOf(root, prototype);
}

type GuardingMethods = Pick<Client, 'runner' | 'query' | 'stream'>;

/** What makes a client guarded: one of the instance's own, or an adopted one. */
function guardingMethods(adapter: KnexAdapter): GuardingMethods {
  const { root, enforcer } = adapter;
  const GuardedRunner = guardedRunner(
    classOf<Runner, [Client, Builder]>(root.runner(root.queryBuilder())),
    enforcer.ambient,
  );
  return {
    runner(this: Client, builder) {
      return new GuardedRunner(this, builder);
    },
    query(this: Client, connection, query) {
      return adapter.query(wayPast(this), connection, query);
    },
    stream(this: Client, connection, query, sink, options) {
      return adapter.stream(wayPast(this), connection, query, sink, options);
    },
  };
}

function adopt(foreign: Client, adapter: KnexAdapter, methods: GuardingMethods): Client {
  if (isGuarded(foreign) || foreign.driverName !== adapter.root.driverName) {
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'The transaction belongs to a Knex instance with other policies or another driver. Start it on this instance.',
    );
  }
  const unguarded = new Unguarded(foreign, foreign, (error, query) => mend(error, foreign, query));
  return Object.assign(Object.create(foreign) as Client, methods, { [ADAPTER]: adapter, [UNGUARDED]: () => unguarded });
}

/**
 * `.transacting(trx)` moves a builder to the client of `trx`. The guard comes along if that is another instance's, and so
 * does a bound instance's context. It is a subclass, because `.clone()` builds from `this.constructor`.
 */
function keepingGuard(sample: Builder, adapter: KnexAdapter, methods: GuardingMethods) {
  return class extends classOf<Builder, [Client]>(sample) {
    override transacting(transaction: unknown): this {
      const bound = this.client.config[BOUND];
      super.transacting(transaction);
      if (this.client[ADAPTER] !== adapter && adapter.enforcer.options.mode === 'enforce')
        this.client = adopt(this.client, adapter, methods);
      if (bound && this.client.config[BOUND] !== bound) this.client = boundClient(this.client, bound);
      return this;
    }
  };
}

function guardedClass(adapter: KnexAdapter, methods: GuardingMethods) {
  const { root, driver, enforcer } = adapter;
  const QueryBuilder = keepingGuard(root.queryBuilder(), adapter, methods);
  const SchemaBuilder = keepingGuard(root.schemaBuilder(), adapter, methods);
  const Raw = keepingGuard(root.raw(''), adapter, methods);

  return class GuardedClient extends classOf(root) {
    override queryBuilder(): Builder {
      return new QueryBuilder(this);
    }

    override schemaBuilder(): Builder {
      return new SchemaBuilder(this);
    }

    override raw(...args: unknown[]): Builder {
      return (new Raw(this) as Builder & { set(...args: unknown[]): Builder }).set(...args);
    }

    override acquireConnection(): Promise<DriverConnection> {
      return enforcer.ambient.inHandler ? Promise.reject(usedInHandler()) : super.acquireConnection();
    }

    override emit(event: string | symbol, ...args: unknown[]): boolean {
      // The backstop: Knex emits `query` just before the driver is called, and throwing here stops the statement.
      if (event === 'query' && enforcer.options.mode === 'enforce' && !(args[0] as QueryObject)[CHECKED]) {
        throw new EstrelaError(
          'UNSUPPORTED_SQL',
          'A statement reached the driver without having been checked. Run it through the protected Knex instance.',
        );
      }
      if (event === 'query-error') mend(args[0], this, args[1] as QueryObject);
      (this[OWNER] as DerivedKnex | undefined)?.emit(event, ...args);
      return super.emit(event, ...args);
    }

    override _stream(
      connection: DriverConnection,
      query: QueryObject,
      sink: Writable,
      options: unknown,
    ): Promise<unknown> {
      sink.prependListener('error', (error) => mend(error, this, query));
      const { iterate } = driver;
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
  };
}

function mend(error: unknown, client: Client, sent: QueryObject): void {
  const original = sent[CHECKED];
  if (typeof original === 'function')
    mendError(error, client, sent, (original as (error: unknown) => QueryObject)(error));
}
