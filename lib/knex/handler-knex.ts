import type { Table } from '../catalog/table';
import type { HandlerDb } from '../run/connection';
import { Misuse } from '../run/handlers';
import type { DerivedKnex } from './derived-knex';
import type { Builder, Client, Compiler, DriverConnection, QueryObject } from './internals';

interface TableBuilder extends Builder {
  table(name: unknown, options?: unknown): TableBuilder;
  withSchema(name: string): TableBuilder;
  toSQL(): QueryObject;
  then?: unknown;
}

type Send = (query: QueryObject) => Promise<QueryObject>;

function refuse(what: string): never {
  throw new Misuse(`${what} "db" is the statement's own connection and transaction, for as long as the handler runs.`);
}

/** Knex drops a group without clauses, and a loop over a user's empty list of teams would so allow every row. */
function strictCompiler(this: Client, ...args: unknown[]): Compiler {
  const compiler = (Object.getPrototypeOf(this) as Client).queryCompiler.apply(this, args);
  const whereWrapped = compiler.whereWrapped.bind(compiler);
  const strictly: Compiler['whereWrapped'] = (statement) => {
    const text = whereWrapped(statement);
    if (text !== '') return text;
    throw new Misuse(
      'made a where-group without clauses, which would restrict nothing. Its callback cannot be async; for no rows, use where(false).',
    );
  };
  compiler.whereWrapped = strictly;
  return compiler;
}

/** Makes the `db` that handlers get. */
export class HandlerKnex {
  private readonly template: Client;
  /** The SQL of a handler's query before it has any clause. */
  private readonly bare = new WeakMap<Table, string>();

  constructor(
    client: Client,
    unguarded: Client,
    private readonly createKnex: (client: Client) => DerivedKnex,
  ) {
    // Policies speak the database's own names, so the application's mappers are left out.
    const config = { ...client.config, wrapIdentifier: undefined, postProcessResponse: undefined };
    this.template = Object.assign(Object.create(unguarded) as Client, client, {
      config,
      pool: undefined,
      emit: () => false,
      transaction: () => refuse('started a transaction.'),
      stream: () => refuse('started a stream.'),
    });
  }

  /** `busy` is told when it is closed with a lookup still under way. */
  open(connection: DriverConnection, send: Send, busy: () => void): HandlerDb {
    let open = true;
    let pending = 0;
    // Knex asks for the connection the moment that a builder is awaited, and sends its statement a tick later.
    const acquireConnection = () => {
      if (!open) refuse('used "db" after it had returned.');
      pending++;
      return Promise.resolve(connection);
    };
    const releaseConnection = () => {
      pending--;
      return Promise.resolve();
    };
    // A lookup that nobody awaited has already failed the statement. To reject it too would only crash the process.
    const query: Client['query'] = (_, given) =>
      open ? send(typeof given === 'string' ? { sql: given } : given) : new Promise(() => undefined);
    const client = Object.assign(Object.create(this.template) as Client, {
      acquireConnection,
      releaseConnection,
      query,
    });

    return {
      db: this.createKnex(client),
      builder: (table) => {
        const query = (client.queryBuilder() as TableBuilder).withSchema(table.schema).table(table.name);
        const bare = this.bare.get(table) ?? query.toSQL().sql;
        this.bare.set(table, bare);
        // Without `then`, returning it from an async handler does not run it.
        query.then = undefined;
        const condition = () => {
          client.queryCompiler = strictCompiler;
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
      close: () => {
        open = false;
        if (pending > 0) busy();
        return pending === 0;
      },
    };
  }
}
