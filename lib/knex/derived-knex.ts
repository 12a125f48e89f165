import type { EventEmitter } from 'node:events';
import type { Builder, Client, KnexInstance } from './internals';

type TableBuilder = Builder & { table(name: unknown, options?: unknown): Builder };

export type DerivedKnex = KnexInstance & EventEmitter & ((table: unknown, options?: unknown) => Builder);

/** Makes Knex instances for other clients on one pool. Knex's own way takes longer than a key lookup. */
export function knexFactory(original: KnexInstance): (client: Client) => DerivedKnex {
  // Methods and accessors alone. What libraries keep on an instance, as Objection does its bound models, is for that one.
  const descriptors = Object.entries(Object.getOwnPropertyDescriptors(original)).filter(
    ([, descriptor]) => typeof descriptor.value === 'function' || 'get' in descriptor,
  );
  const prototype = Object.create(Function.prototype, Object.fromEntries(descriptors)) as object;
  return (client) => {
    // Bookshelf goes by this function's name.
    const knex = (table: unknown, options?: unknown) => {
      const builder = client.queryBuilder() as TableBuilder;
      return table ? builder.table(table, options) : builder;
    };
    Object.setPrototypeOf(knex, prototype);
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Knex too only borrows an emitter's methods.
    return Object.assign(knex, {
      context: Object.assign(Object.create(original.context) as object, { client }),
    }) as DerivedKnex;
  };
}
