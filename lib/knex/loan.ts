import type { Table } from '../catalog';
import { type Context, runInContext } from '../context';
import type { Loan } from '../enforce/channel';
import { Misuse } from '../enforce/handlers';
import type { Builder, Client, Connection, KnexInstance, QueryObject } from './internals';

interface TableBuilder extends Builder {
  table(name: unknown, options?: unknown): TableBuilder;
  withSchema(name: string): TableBuilder;
  toSQL(): QueryObject;
  then?: unknown;
}

type Send = (query: QueryObject | string) => Promise<QueryObject>;

function refuse(what: string): never {
  throw new Misuse(`${what} "db" is the statement's own connection and transaction, for as long as the handler runs.`);
}

/** Makes the `db` that handlers get. Creating a Knex takes longer than a key lookup, so each one inherits from the application's. */
export class Lender {
  private readonly template: Client;
  /** The SQL of a handler's query before it has any clause. */
  private readonly bare = new WeakMap<Table, string>();

  constructor(
    private readonly knex: KnexInstance,
    unguarded: Client,
    private readonly owner: object,
  ) {
    const { client } = knex;
    // Policies speak the database's own names, so the application's mappers are left out.
    const config = { ...client.config, wrapIdentifier: undefined, postProcessResponse: undefined };
    this.template = Object.assign(Object.create(unguarded) as Client, client, {
      config,
      pool: undefined,
      emit: () => false,
      releaseConnection: () => Promise.resolve(),
      transaction: () => refuse('started a transaction.'),
      stream: () => refuse('started a stream.'),
    });
  }

  /** `busy` is told when the loan ends with a lookup still under way. */
  lend(connection: Connection, send: Send, busy: () => void): Loan {
    const context: Context = { kind: 'handler', open: true };
    let pending = 0;
    const client = Object.create(this.template) as Client;
    client.acquireConnection = () => Promise.resolve(connection);
    client.query = (_, query) => {
      if (!context.open) refuse('used "db" after it had returned.');
      pending++;
      return send(query).finally(() => pending--);
    };
    const builder = () => client.queryBuilder() as TableBuilder;
    const db = (table: unknown, options?: unknown) => (table ? builder().table(table, options) : builder());
    Object.setPrototypeOf(db, this.knex);
    Object.assign(db, { context: Object.assign(Object.create(this.knex.context) as object, { client }) });

    return {
      db,
      builder: (table) => {
        const query = builder().withSchema(table.schema).table(table.name);
        const bare = this.bare.get(table) ?? query.toSQL().sql;
        this.bare.set(table, bare);
        // Without `then`, returning it from an async handler does not run it.
        query.then = undefined;
        const condition = () => {
          const { sql, bindings = [] } = query.toSQL();
          if (sql === bare) return undefined;
          if (!sql.startsWith(`${bare} where `))
            throw new Misuse(
              'added something other than where-clauses to its query. Use a subquery in place of a join.',
            );
          return { sql: sql.slice(bare.length + ' where '.length), bindings };
        };
        return { query, condition };
      },
      call: (handler) => runInContext(this.owner, context, handler),
      end: () => {
        context.open = false;
        if (pending > 0) busy();
      },
    };
  }
}
