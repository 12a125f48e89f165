import type { Context } from '../context/context';
import type { DerivedKnex } from './derived-knex';
import { BOUND, type Builder, type Client } from './internals';

/** On a bound instance's client: that instance, which hears the events of its own statements. */
export const OWNER = Symbol('estrela.owner');

interface BatchInsert {
  transacting(transaction: unknown): this;
}

/** A client that is like this one, and whose statements and transactions have this context. */
export function boundClient(client: Client, context: Context): Client {
  return Object.assign(Object.create(client) as Client, { config: { ...client.config, [BOUND]: context } });
}

/** A whole Knex on the root's pool that acts in one context. */
export function boundKnex(root: Client, createKnex: (client: Client) => DerivedKnex, context: Context): DerivedKnex {
  const client = boundClient(root, context);
  const knex = createKnex(client);
  client[OWNER] = knex;
  const methods = Object.getPrototypeOf(knex.context) as {
    batchInsert(...args: unknown[]): BatchInsert;
    destroy(callback: unknown): unknown;
  };
  Object.assign(knex.context, {
    // Knex would build the inserts on the transaction that it is given, and so in that one's context.
    batchInsert(...args: unknown[]): BatchInsert {
      const batch = methods.batchInsert.apply(this, args);
      const use = batch.transacting.bind(batch);
      const transacting = (transaction: unknown) =>
        use(transaction && ((table: unknown): Builder => knex(table).transacting(transaction)));
      return Object.assign(batch, { transacting });
    },
    destroy: (callback: unknown) => methods.destroy(callback),
  });
  return knex;
}
