import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';

/** The parts of Knex's internals that are relied on, as Knex 3 has them. They are not in its published types. */

export type Connection = object & { __knex__disposed?: unknown };

/** A compiled statement on its way through Knex, which leaves the driver's answer on it. */
export interface QueryObject {
  sql: string;
  bindings?: readonly unknown[];
  method?: string;
  options?: Record<string, unknown>;
  timeout?: number | false;
  output?: unknown;
  returning?: unknown;
  response?: unknown;
  context?: unknown;
  [mark: symbol]: unknown;
}

export interface Builder {
  client: Client;
  transacting(transaction: unknown): this;
  toSQL(): QueryObject | QueryObject[];
}

export interface Compiler {
  whereWrapped: (statement: unknown) => string;
}

export interface Runner {
  client: Client;
  connection: Connection | undefined;
  query(query: QueryObject): Promise<unknown>;
  stream(...args: unknown[]): unknown;
}

export interface Client extends EventEmitter {
  config: Record<string, unknown>;
  driverName: string;
  transacting?: boolean;
  logger: { warn(message: string): void };
  query(connection: Connection, query: QueryObject | string): Promise<QueryObject>;
  stream(connection: Connection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown>;
  _stream(connection: Connection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown>;
  _escapeBinding(value: unknown, context: object): string;
  runner(builder: Builder): Runner;
  queryBuilder(): Builder;
  queryCompiler: (this: Client, ...args: unknown[]) => Compiler;
  schemaBuilder(): Builder;
  raw(...args: unknown[]): Builder;
  positionBindings(sql: string): string;
  acquireConnection(): Promise<Connection>;
  releaseConnection(connection: Connection): Promise<void>;
  [mark: symbol]: unknown;
}

export interface KnexInstance {
  client: Client;
  context: object;
  isTransaction?: boolean;
}

export type ClassOf<Instance, Args extends unknown[] = []> = (new (...args: Args) => Instance) & {
  prototype: Instance;
};

export function classOf<Instance extends object, Args extends unknown[] = []>(
  instance: Instance,
): ClassOf<Instance, Args> {
  return instance.constructor as ClassOf<Instance, Args>;
}

/** The way to the driver that skips the guard: Knex's own `query` and `stream`, events and all. */
export interface Outlet {
  readonly client: Client;
  query(connection: Connection, query: QueryObject | string): Promise<QueryObject>;
  stream(connection: Connection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown>;
  /** It belongs to a transaction of another Knex instance, whose `COMMIT` the guard does not see. */
  readonly foreign: boolean;
}

/** On a statement that the guard has let out: true, or a function that hears of its error and returns the application's own statement, which the error should quote. */
export const CHECKED = Symbol('estrela.checked');

/** On a statement that is on its way to the guard: the context in which it was started, if that is no longer the current one. */
export const STARTED_IN = Symbol('estrela.context');
