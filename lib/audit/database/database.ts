import type { Knex } from 'knex';
import { Catalog } from '../../catalog/catalog';
import type { Ask, Engine } from '../../dialects/dialect';
import { Snapshot, survey } from '../../plan/planner';
import { messageOf } from '../../common/errors';
import { type Driver, driverNamed } from '../../knex/drivers';
import type { Client } from '../../knex/internals';
import { DEFAULT_LIMITS } from '../../common/limits';
import { schemasOf } from '../../policy/bind';
import type { Registry } from '../../policy/policy';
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

  /** The tables in the search path and in these schemas. */
  async catalog(schemas: readonly string[] = []): Promise<Catalog> {
    const { engine } = this;
    return new Catalog((await survey(this.ask, engine, schemas)).tables, engine.searchPath, engine.naming);
  }

  /** A registry bound to the database, as enforcement binds it. */
  async snapshot(registry: Registry, schemas = schemasOf(registry)): Promise<Snapshot> {
    const snapshot = new Snapshot(registry, this.engine, await survey(this.ask, this.engine, schemas), DEFAULT_LIMITS);
    const missing = [...snapshot.missingSchemas].filter((schema) => !schemas.includes(schema));
    return missing.length > 0 ? this.snapshot(registry, [...schemas, ...missing]) : snapshot;
  }

  close(): Promise<void> {
    return this.knex.destroy();
  }
}
