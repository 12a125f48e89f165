import type { Knex } from 'knex';
import type { Table } from './catalog/table';
import type {
  Estrela,
  Middleware,
  MiddlewareOptions,
  PermittedOptions,
  ProtectOptions,
  RunAs,
  Started,
} from './common/api';
import type { Decision, DecisionListener } from './common/decision';
import { EstrelaError, printable } from './common/errors';
import { checkKeys, readOptions, requireText } from './common/options';
import { type Context, requireContext, usedInHandler, userContext } from './context/context';
import { readSubject } from './context/subject';
import { declaredApis } from './http/express/declared-apis';
import type { App } from './http/express/layers';
import { createMiddleware, createNamer } from './http/express/middleware';
import { HOST, type Host } from './http/host';
import { readApiName, Requests } from './http/requests';
import { guard, isGuarded, unguardedOf } from './knex/guarded-client';
import type { Builder, KnexInstance } from './knex/internals';
import { KnexAdapter } from './knex/knex-adapter';
import type { Enforcer } from './run/enforcer';
import { LoadedPolicies } from './run/loaded-policies';
import type { Asking } from './run/permitted';

/** Guards this very Knex instance: from now on its every statement is checked against the policy file. */
export function protect<User extends object = object>(knex: Knex, options: ProtectOptions): Estrela<User> {
  return protectWith(knex, options) as unknown as Estrela<User>;
}

/** `amend` adds to each table what the database does not say of it. */
export function protectWith(knex: Knex, options: ProtectOptions, amend?: (table: Table) => Table): Estrela {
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
  return new Protection(instance, options, amend);
}

function requireFunction(callback: unknown, what: string): void {
  if (typeof callback !== 'function') throw new TypeError(`${what} must be a function, such as () => knex("users").`);
}

class Protection implements Estrela {
  readonly #adapter: KnexAdapter;
  readonly #enforcer: Enforcer;
  #reloading: Promise<unknown> = Promise.resolve();

  constructor(knex: KnexInstance, options: ProtectOptions, amend?: (table: Table) => Table) {
    const { client } = knex;
    const warn = (message: string) => client.logger.warn(printable(`Estrela: ${message}`));
    this.#adapter = new KnexAdapter(knex, readOptions(options), warn, amend);
    this.#enforcer = this.#adapter.enforcer;
    guard(this.#adapter);
    if (options.mode === 'shadow')
      warn(
        'SHADOW MODE. Nothing is enforced: every statement runs untouched, and decisions only say what would have happened.',
      );
  }

  ready(): Promise<void> {
    return this.#enforcer.load(this.#enforcer.policies);
  }

  reload(): Promise<void> {
    const enforcer = this.#enforcer;
    const reloaded = this.#reloading.then(async () => {
      const policies = new LoadedPolicies(enforcer.options, enforcer.dialect);
      await enforcer.load(policies);
      enforcer.policies = policies;
    });
    this.#reloading = reloaded.catch(() => undefined);
    return reloaded;
  }

  middleware<Request>(options: MiddlewareOptions<Request>): Middleware {
    return createMiddleware(new Requests(this[HOST], options));
  }

  get [HOST](): Host {
    const enforcer = this.#enforcer;
    return {
      ambient: enforcer.ambient,
      afterResponse: enforcer.options.afterResponse,
      bind: (context: Context) => this.#bind(context),
      apis: () => enforcer.policies.registry.apis,
      warn: enforcer.warn,
    };
  }

  api(name: string): Middleware {
    return createNamer(readApiName(name));
  }

  unmatchedApis(routes: object | readonly string[]): string[] {
    if (!Array.isArray(routes) && typeof routes !== 'function')
      throw new TypeError('unmatchedApis() takes an Express application, or a list such as ["GET /notes/:id"].');
    const declared = new Set(Array.isArray(routes) ? routes.map(readApiName) : declaredApis(routes as App));
    return [...this.#enforcer.policies.registry.apis].filter((api) => !declared.has(api));
  }

  runAs<T>(context: RunAs, callback: () => T): Promise<Awaited<T>> {
    try {
      return this.#within(userContext(readSubject(context)), callback);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  async unrestricted<T>(reason: string, callback: () => T): Promise<Awaited<T>> {
    requireText(reason, 'The reason for unrestricted()');
    const context: Context = { kind: 'unrestricted', reason, outer: this.#enforcer.ambient.entered, open: true };
    try {
      return await this.#within(context, callback);
    } finally {
      context.open = false;
    }
  }

  as(context: RunAs): Knex {
    return this.#bind(userContext(readSubject(context)));
  }

  bound(): Knex {
    const context = this.#enforcer.ambient.lasting();
    // Shadow mode never fails the application: the decisions say what is missing.
    if (this.#enforcer.options.mode === 'enforce') requireContext(context);
    return this.#bind(context);
  }

  unrestrictedKnex(reason: string): Knex {
    return this.#bind({
      kind: 'unrestricted',
      reason: requireText(reason, 'The reason for unrestrictedKnex()'),
      open: true,
    });
  }

  bind<Args extends unknown[], T>(callback: (...args: Args) => T): (...args: Args) => Started<T> {
    requireFunction(callback, "bind()'s argument");
    return this.#enforcer.ambient.bind(callback) as (...args: unknown[]) => Started<T>;
  }

  async explain(context: RunAs, statement: string | { toSQL(): unknown }): Promise<Decision> {
    const subject = readSubject(context);
    const adapter = this.#adapter;
    const builder = (typeof statement === 'string' ? adapter.root.raw(statement) : statement) as
      Partial<Builder> | undefined;
    if (typeof builder?.toSQL !== 'function') throw new TypeError('explain() takes a Knex builder or a string of SQL.');
    const [query = { sql: '' }] = [builder.toSQL()].flat();
    const unguarded = (builder.client && unguardedOf(builder.client, adapter)) ?? unguardedOf(adapter.root, adapter);
    if (!unguarded) throw new TypeError('The Knex instance is no longer protected: its client has been replaced.');
    return adapter.explain(unguarded, { ...query, timeout: false }, userContext(subject));
  }

  async permitted<Key>(
    action: Asking['action'],
    table: string,
    keys: readonly Key[],
    options: PermittedOptions = {},
  ): Promise<Key[]> {
    checkKeys(options, "permitted()'s options", ['columns', 'api', 'db']);
    const { columns, api, db } = options;
    if (!['read', 'update', 'delete'].includes(action))
      throw new TypeError(
        'permitted() asks about "read", "update" or "delete". An insert has no rows to ask about yet.',
      );
    if (!Array.isArray(keys)) throw new TypeError("permitted()'s keys must be a list, such as [4, 8].");
    if (
      columns !== undefined &&
      !(Array.isArray(columns) && columns.length > 0 && columns.every((name) => typeof name === 'string'))
    )
      throw new TypeError('"columns" must be a list of one or more names.');
    const adapter = this.#adapter;
    const client = db === undefined ? adapter.root : (db as unknown as Partial<KnexInstance> | null)?.client;
    const unguarded = client && unguardedOf(client, adapter);
    if (!unguarded)
      throw new TypeError('"db" must be the protected Knex, a bound instance of it, or one of their transactions.');
    const asking = { action, table: requireText(table, "permitted()'s table"), keys: [...(keys as Key[])], columns };
    return (await adapter.permitted(
      unguarded,
      asking,
      api === undefined ? undefined : readSubject({ api }).apis,
    )) as Key[];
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
    this.#enforcer.decisions.events[method](event, listener);
    return this;
  }

  #bind(context: Context): Knex {
    return this.#adapter.bind(context) as unknown as Knex;
  }

  /** Builders are lazy, so what the callback returns is awaited inside the context. */
  #within<T>(context: Context, callback: () => T): Promise<Awaited<T>> {
    const { ambient } = this.#enforcer;
    requireFunction(callback, 'The second argument');
    if (ambient.inHandler) throw usedInHandler();
    return ambient.run(context, () => Promise.resolve(callback()));
  }
}
