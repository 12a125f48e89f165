import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import type { Context } from '../context/context';

/** The parts of Knex's internals that are relied on, as Knex 3 has them. They are not in its published types. */

export type DriverConnection = object & { __knex__disposed?: unknown };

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
  connection: DriverConnection | undefined;
  query(query: QueryObject): Promise<unknown>;
  stream(...args: unknown[]): unknown;
}

export interface Client extends EventEmitter {
  config: Record<string, unknown> & { [BOUND]?: Context };
  pool?: { numFree?(): number; numUsed?(): number; numPendingAcquires?(): number; max?: number };
  driverName: string;
  connectionSettings?: Record<string, unknown>;
  transacting?: boolean;
  logger: { warn(message: string): void };
  query(connection: DriverConnection, query: QueryObject | string): Promise<QueryObject>;
  stream(connection: DriverConnection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown>;
  _stream(connection: DriverConnection, query: QueryObject, stream: Writable, options: unknown): Promise<unknown>;
  _escapeBinding(value: unknown, context: object): string;
  runner(builder: Builder): Runner;
  queryBuilder(): Builder;
  queryCompiler: (this: Client, ...args: unknown[]) => Compiler;
  schemaBuilder(): Builder;
  raw(...args: unknown[]): Builder;
  positionBindings(sql: string): string;
  acquireConnection(): Promise<DriverConnection>;
  releaseConnection(connection: DriverConnection): Promise<void>;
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

/** On a statement that the guard has let out: true, or a function that hears of its error and returns the application's own statement, which the error should quote. */
export const CHECKED = Symbol('estrela.checked');

/** On a statement that is on its way to the guard: a function that gives its `Start`. Knex shows the object to listeners. */
export const START = Symbol('estrela.start');

/** Whose statement it was, and the time, when the application awaited or streamed it. */
export interface Start {
  readonly context: Context;
  readonly startedAt: number;
}

/** In the `config` of a bound instance's client, which Knex hands on to transactions and copies: its context. */
export const BOUND = Symbol('estrela.bound');
