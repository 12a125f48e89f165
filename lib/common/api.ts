import type { IncomingMessage } from 'node:http';
import type { Knex } from 'knex';
import type { Decision, DecisionListener, Mode } from './decision';
import type { Limits } from './limits';

export interface ProtectOptions {
  /** The path of the policy file, or what it would hold. The paths of handlers then start from the working directory. */
  readonly policies: string | URL | PolicyDocument;
  /** Modules to use in place of those that the policies name by these paths. */
  readonly handlers?: Readonly<Record<string, object>>;
  /** `shadow` runs every statement untouched, and only says what enforcement would have done. */
  readonly mode?: Mode;
  /** What a column that no policy covers does to its table: `empty` yields no rows, `error` refuses the statement. */
  readonly uncovered?: 'empty' | 'error';
  /** `explicit` turns the ambient context off: only bound instances work, and the middleware puts one on `req.db`. */
  readonly context?: 'ambient' | 'explicit';
  /** What becomes of a statement in a request's ambient context once the response has ended. */
  readonly afterResponse?: AfterResponse;
  /** Whether to keep statements prepared. By default that is done on better-sqlite3, and not on PostgreSQL. */
  readonly prepare?: boolean;
  readonly limits?: Partial<Limits>;
}

/** `schemas/policies.schema.json` describes it, and `protect` checks it. */
export interface PolicyDocument {
  readonly version: number;
  readonly policies: readonly object[];
  readonly [key: string]: unknown;
}

export type AfterResponse = 'keep' | 'refuse';

export interface RunAs<User = object> {
  /** `null` or left out for the anonymous user. */
  readonly user?: User | null;
  /** A route pattern or a name; or several, for a route that answers to both. */
  readonly api?: string | readonly string[] | null;
}

export interface PermittedOptions {
  /** The columns that would be read or set. The default is all. */
  readonly columns?: readonly string[];
  /** The API that would do it. The default is the current one. */
  readonly api?: RunAs['api'];
  /** A bound instance or a transaction to ask through. */
  readonly db?: Knex;
}

/** What an application's users look like is the application's to say. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Loose = Record<string, any>;

/** A promise is no user: it has to be awaited before the statement. */
export type Settled<User> = User & Loose & { readonly then?: undefined };

export interface MiddlewareOptions<Request, User = object> {
  /** Called at each statement. `null` or `undefined` is the anonymous user. */
  readonly user: (request: Request) => Settled<User> | null | undefined;
  /** Overrides the option of `protect` for the requests that meet this middleware. */
  readonly afterResponse?: AfterResponse;
}

/** It leaves the types of a route's other handlers as they are. */
export type Middleware = (request: object, response: unknown, next: (error?: unknown) => void) => void;

export interface HandlerContext<User = Loose> {
  readonly user: User | null;
  readonly api: string | null;
  /** The table that this call is about. */
  readonly table: string;
  /** Its schema, if that is one of the file's `schemas`. */
  readonly schema?: string;
  /** An unrestricted Knex on the statement's own connection. It stops working when the handler returns. */
  readonly db: Knex;
}

/** Adds where-clauses to `query`. */
export type PreHandler<User = Loose> = (query: Knex.QueryBuilder, context: HandlerContext<User>) => unknown;

/** Changes `rows` in place, or returns the rows to have instead. */
export type PostHandler<Row = Loose, User = Loose> = (
  rows: Row[],
  context: HandlerContext<User>,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type
) => void | readonly Partial<Row>[] | Promise<void | readonly Partial<Row>[]>;

/** What a decision says of the user. Where no type was given, it is not known. */
export type Told<User> = object extends User ? unknown : User | null;

/** The type of the user that an instance was protected with, as in `PreHandler<UserOf<typeof estrela>>`. */
export type UserOf<Instance> = Instance extends Estrela<infer User> ? User : never;

/** A builder or any other thenable as the promise of its result. */
export type Started<T> = T extends PromiseLike<unknown> ? Promise<Awaited<T>> : T;

/** `User` is the type of the application's users. */
export interface Estrela<User extends object = object> {
  /** Loads the handlers and the catalog now, so that a fault shows at start-up and not at the first statement. */
  ready(): Promise<void>;
  middleware<Request = IncomingMessage & Loose>(options: MiddlewareOptions<Request, User>): Middleware;
  /** Names the route among whose handlers it stands. */
  api(name: string): Middleware;
  /** The APIs that the policies list and no route answers to. It takes an Express application, or the routes as a list of APIs. */
  unmatchedApis(routes: object | readonly string[]): string[];
  runAs<T>(context: RunAs<User>, callback: () => T): Promise<Awaited<T>>;
  /** The one way round the policies. Each statement inside is logged with `reason`. */
  unrestricted<T>(reason: string, callback: () => T): Promise<Awaited<T>>;
  /** A Knex on the same pool that acts for this user, wherever and whenever it is used. */
  as(context: RunAs<User>): Knex;
  /** The same for the current context: in a route, the request's user and API. */
  bound(): Knex;
  /** A Knex with no policies, for session stores, health checks and migrations. Each statement is logged with `reason`. */
  unrestrictedKnex(reason: string): Knex;
  /** A function that runs `callback` in the current context, whoever calls it. A builder that it returns is started there. */
  bind<Args extends unknown[], T>(callback: (...args: Args) => T): (...args: Args) => Started<T>;
  /** The decision on a statement, which is not run. A refusal is a decision too, and is not thrown. */
  explain(context: RunAs<User>, statement: string | { toSQL(): unknown }): Promise<Decision<Told<User>>>;
  /** Those of these primary keys whose rows the current user could read, update or delete. A composite key is an object. */
  permitted<Key>(
    action: 'read' | 'update' | 'delete',
    table: string,
    keys: readonly Key[],
    options?: PermittedOptions,
  ): Promise<Key[]>;
  /** Reads the policy file again. If anything is wrong with it, this rejects and the old policies stay in force. */
  reload(): Promise<void>;
  on(event: 'decision', listener: DecisionListener<Told<User>>): this;
  once(event: 'decision', listener: DecisionListener<Told<User>>): this;
  off(event: 'decision', listener: DecisionListener<Told<User>>): this;
}
