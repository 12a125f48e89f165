import type { Knex } from 'knex';
import { Announcer, type DecisionListener } from './run/decision-emitter';
import type { Estrela, Middleware, MiddlewareOptions, ProtectOptions, RunAs } from './common/api';
import { type Context, runInContext } from './context/context';
import type { Decision } from './common/decision';
import { Rulebook } from './run/loaded-policies';
import { EstrelaError, printable } from './common/errors';
import { createMiddleware, createNamer } from './http/express/middleware';
import { driverNamed } from './knex/drivers';
import { Gateway, usedInHandler } from './run/enforcer';
import { guard, isGuarded, outletOf } from './knex/guarded-client';
import type { Builder, Client, KnexInstance, QueryObject } from './knex/internals';
import type { KnexChannel } from './knex/knex-connection';
import { readOptions, readSubject, requireText } from './common/options';
import { normaliseApi } from './policy/policy';
import { throwProblems } from './policy/registry';

/** Guards this very Knex instance: from now on its every statement is checked against the policy file. */
export function protect(knex: Knex, options: ProtectOptions): Estrela {
  const instance = knex as unknown as Partial<KnexInstance> | undefined;
  const client = instance?.client;
  if (typeof instance !== 'function' || !client)
    throw new TypeError("protect()'s first argument must be a Knex instance.");
  if (isGuarded(client))
    throw new EstrelaError(
      'INVALID_POLICY',
      'This Knex instance is already protected. Keep what the first protect() returned, and call reload() on it for new policies.',
    );
  if (client.transacting) throw new TypeError('protect() takes the Knex instance, and not one of its transactions.');
  return new Protection(instance, options);
}

class Protection implements Estrela {
  readonly #client: Client;
  readonly #gateway: Gateway;
  readonly #announcer: Announcer;
  readonly #warn: (message: string) => void;
  readonly #read: () => Rulebook;
  #reloading: Promise<unknown> = Promise.resolve();

  constructor(knex: KnexInstance, options: ProtectOptions) {
    const { file, path, mode, uncovered, limits } = readOptions(options);
    const client = (this.#client = knex.client);
    const driver = driverNamed(client.driverName);
    const { dialect } = driver;
    this.#warn = (message) => client.logger.warn(printable(`Estrela: ${message}`));
    this.#read = () => new Rulebook(file, path, dialect, limits);
    this.#announcer = new Announcer(this.#warn);
    // In shadow mode no table does yield no rows.
    const warn = mode === 'shadow' ? () => undefined : this.#warn;
    this.#gateway = new Gateway(this.#read(), driver, mode, { dialect, limits, uncovered, warn }, this.#announcer);
    guard(knex, this.#gateway);
    if (mode === 'shadow')
      this.#warn(
        'SHADOW MODE. Nothing is enforced: every statement runs untouched, and decisions only say what would have happened.',
      );
  }

  ready(): Promise<void> {
    return this.#load(this.#gateway.rulebook);
  }

  reload(): Promise<void> {
    const reloaded = this.#reloading.then(async () => {
      const rulebook = this.#read();
      await this.#load(rulebook);
      this.#gateway.rulebook = rulebook;
    });
    this.#reloading = reloaded.catch(() => undefined);
    return reloaded;
  }

  middleware<Request>(options: MiddlewareOptions<Request>): Middleware {
    const user = (options as Partial<typeof options> | undefined)?.user;
    if (typeof user !== 'function')
      throw new TypeError('middleware() needs to know where the user is: { user: (req) => req.user }.');
    const gateway = this.#gateway;
    return createMiddleware(
      { owner: gateway, apis: () => gateway.rulebook.snapshots.registry.apis, warn: this.#warn },
      user,
    );
  }

  api(name: string): Middleware {
    return createNamer(normaliseApi(requireText(name, "An API's name")));
  }

  runAs<T>(context: RunAs, callback: () => T): Promise<Awaited<T>> {
    try {
      const subject = readSubject(context);
      return this.#within({ kind: 'user', subject: () => subject }, callback);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  async unrestricted<T>(reason: string, callback: () => T): Promise<Awaited<T>> {
    requireText(reason, 'The reason for unrestricted()');
    const context: Context = { kind: 'unrestricted', reason, outer: this.#gateway.context, open: true };
    try {
      return await this.#within(context, callback);
    } finally {
      context.open = false;
    }
  }

  async explain(context: RunAs, statement: string | { toSQL(): unknown }): Promise<Decision> {
    const subject = readSubject(context);
    const builder = (typeof statement === 'string' ? this.#client.raw(statement) : statement) as
      Partial<Builder> | undefined;
    if (typeof builder?.toSQL !== 'function') throw new TypeError('explain() takes a Knex builder or a string of SQL.');
    const [query = { sql: '' }] = [builder.toSQL()].flat();
    const asked: QueryObject = { ...query, timeout: false };
    const client = builder.client && outletOf(builder.client, this.#gateway) ? builder.client : this.#client;
    return this.#onConnection(client, asked, (channel) =>
      this.#gateway.decide(channel, asked, { kind: 'user', subject: () => subject }, true),
    );
  }

  on(event: 'decision', listener: DecisionListener): this {
    return this.#listen('on', event, listener);
  }

  once(event: 'decision', listener: DecisionListener): this {
    return this.#listen('once', event, listener);
  }

  off(event: 'decision', listener: DecisionListener): this {
    return this.#listen('off', event, listener);
  }

  #listen(method: 'on' | 'once' | 'off', event: string, listener: DecisionListener): this {
    if (event !== 'decision') throw new TypeError(`There is no event "${event}". The only one is "decision".`);
    this.#announcer.events[method](event, listener);
    return this;
  }

  /** Builders are lazy, so what the callback returns is awaited inside the context. */
  #within<T>(context: Context, callback: () => T): Promise<Awaited<T>> {
    if (typeof callback !== 'function')
      throw new TypeError('The second argument must be a function, such as () => knex("users").');
    if (this.#gateway.context?.kind === 'handler') throw usedInHandler();
    return runInContext(this.#gateway, context, () => Promise.resolve(callback()));
  }

  async #load(rulebook: Rulebook): Promise<void> {
    await rulebook.loadHandlers();
    throwProblems(
      (
        await this.#onConnection(this.#client, { sql: 'reading the catalog' }, (channel) =>
          rulebook.snapshots.refresh(channel),
        )
      ).problems,
    );
  }

  async #onConnection<T>(client: Client, query: QueryObject, work: (channel: KnexChannel) => Promise<T>): Promise<T> {
    const outlet = outletOf(client, this.#gateway);
    if (!outlet) throw new TypeError('The Knex instance is no longer protected: its client has been replaced.');
    const connection = await client.acquireConnection();
    const channel = this.#gateway.channel(outlet, connection, query);
    await channel.lane.enter();
    try {
      return await work(channel);
    } finally {
      channel.lane.leave();
      await client.releaseConnection(connection);
    }
  }
}
