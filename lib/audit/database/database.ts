import type { Knex } from 'knex';
import { Catalog } from '../../catalog/catalog';
import type { Ask } from '../../catalog/reader';
import { Schema } from '../../catalog/schema';
import { unique } from '../../common/collections';
import { messageOf } from '../../common/errors';
import { DEFAULT_LIMITS } from '../../common/limits';
import type { Engine } from '../../dialects/dialect';
import { type Driver, driverNamed } from '../../knex/drivers';
import type { Client } from '../../knex/internals';
import type { Planner } from '../../plan/planner';
import { isDeclared } from '../../policy/declared-schemas';
import type { Registry } from '../../policy/policy';
import { loadPlanner } from '../../run/load-planner';
import { CannotRun } from '../cannot-run';

/** How to reach a database with the application's own Knex. */
export interface Source {
  readonly createKnex: (config: Knex.Config) => Knex;
  /** Its `connection` is an object, and never text or a function. */
  readonly config: Knex.Config;
}

const ignore = () => undefined;

/** One connection, on which the tools read the catalog. */
export class Database {
  private constructor(
    readonly source: Source,
    readonly knex: Knex,
    readonly driver: Driver,
    readonly ask: Ask,
    readonly engine: Engine,
  ) {}

  static async open(source: Source): Promise<Database> {
    const { config } = source;
    const knex = source.createKnex({
      ...config,
      // One that is never reaped, because an in-memory database goes with its connection.
      pool: { ...config.pool, min: 1, max: 1 },
      acquireConnectionTimeout: config.acquireConnectionTimeout ?? 15_000,
      // Policies speak the database's own names.
      wrapIdentifier: undefined,
      postProcessResponse: undefined,
      debug: false,
      log: { warn: ignore, error: ignore, debug: ignore, deprecate: ignore },
    });
    try {
      const client = knex.client as Client;
      const driver = driverNamed(client.driverName);
      const ask: Ask = async (sql, bindings = []) => {
        const connection = await client.acquireConnection();
        try {
          return driver.rows(await client.query(connection, { sql, bindings, method: 'raw', options: driver.plain }));
        } finally {
          await client.releaseConnection(connection);
        }
      };
      return new Database(source, knex, driver, ask, await driver.dialect.connect(ask));
    } catch (error) {
      await knex.destroy();
      // A host with several addresses fails with an error that has a code and no message.
      const why = messageOf(error) || String((error as { code?: unknown }).code);
      throw new CannotRun(`Cannot use the database: ${why}`, { cause: error });
    }
  }

  /** The tables in the search path, in these schemas, and in one of those that each registry declares. */
  async catalog(schemas: readonly string[] = [], registries: readonly Registry[] = []): Promise<Catalog> {
    const { engine, ask } = this;
    const listed = registries.some((registry) => registry.schemas.length > 0) ? await engine.listSchemas(ask) : [];
    const samples = registries.flatMap((registry) => listed.find((name) => isDeclared(registry, engine, name)) ?? []);
    const read: Schema[] = [];
    for (const name of unique([...engine.searchPath, ...schemas, ...samples].map(engine.naming.table)))
      read.push(await this.schema(name));
    return new Catalog(read, engine.searchPath, engine.naming);
  }

  /** A registry bound to the database, as enforcement binds it. */
  planner(registry: Registry): Promise<Planner> {
    const { engine, ask } = this;
    return loadPlanner({ registry, engine, limits: DEFAULT_LIMITS }, [], {
      read: (name) => this.schema(name),
      ask,
      list: () => engine.listSchemas(ask),
    });
  }

  private async schema(name: string): Promise<Schema> {
    return new Schema(name, await this.engine.readTables(this.ask, name), this.engine.naming);
  }

  close(): Promise<void> {
    return this.knex.destroy();
  }
}
