import { BackgroundRefresh } from '../catalog/background-refresh';
import { CatalogCache } from '../catalog/catalog-cache';
import type { CatalogReader, CatalogSource } from '../catalog/reader';
import type { Limits } from '../common/limits';
import type { Engine } from '../dialects/dialect';
import type { Connection, Pool } from './connection';
import type { Session } from './session';

interface Shared {
  readonly cache: CatalogCache;
  readonly refresh: BackgroundRefresh;
}

type Read<T> = (cache: CatalogCache, source: CatalogSource) => Promise<T>;

/** The catalog of each database that an instance reaches. It chooses the connection that a read is made on, and who may see it. */
export class Catalogs {
  private readonly databases = new Map<string, Shared>();

  constructor(
    private readonly pool: Pool,
    private readonly limits: Limits,
  ) {}

  of(engine: Engine): Shared {
    let shared = this.databases.get(engine.database);
    if (!shared) {
      const cache = new CatalogCache(engine.naming, this.limits.cacheSchemas);
      const refresh = new BackgroundRefresh(cache, (work) => this.onAnotherConnection(engine, work));
      this.databases.set(engine.database, (shared = { cache, refresh }));
    }
    return shared;
  }

  /** The cache that a connection's statements are planned by. */
  cacheFor(session: Session, engine: Engine): CatalogCache {
    const { cache } = this.of(engine);
    if (session.changedSchema && engine.capabilities.has('transactional-ddl'))
      session.ownCatalog ??= cache.forTransaction(false);
    return session.ownCatalog ?? cache;
  }

  /** Has every schema read again before it is next used. */
  expire(): void {
    for (const { cache } of this.databases.values()) cache.expire();
  }

  /** Only a current view of the catalog is shared. A transaction that has another keeps what it reads to itself. */
  async read<T>({ session, askCatalog: ask }: Connection, engine: Engine, read: Read<T>): Promise<T> {
    const { cache } = this.of(engine);
    const view = session.inTransaction ? await engine.viewInTransaction(ask) : 'current';
    if (view === 'current') return read(this.cacheFor(session, engine), { reader: engine, ask });
    if (view === 'old' && this.cacheFor(session, engine) === cache && this.pool.hasSpare()) {
      const done = await this.onAnotherConnection(engine, async (source) => ({ result: await read(cache, source) }));
      if (done) return done.result;
    }
    if (this.cacheFor(session, engine) === cache) session.ownCatalog = cache.forTransaction(true);
    return read(this.cacheFor(session, engine), { reader: view === 'old' ? assumingTriggers(engine) : engine, ask });
  }

  /** Undefined if that connection leads to another database, or has been left inside a transaction. */
  private onAnotherConnection<T>(engine: Engine, work: (source: CatalogSource) => Promise<T>): Promise<T | undefined> {
    return this.pool.withConnection(async ({ session, askCatalog: ask }) => {
      const reader = session.engine ?? (await session.readSettings(ask));
      const usable =
        reader.database === engine.database &&
        (!session.inTransaction || (await reader.viewInTransaction(ask)) === 'current');
      return usable ? work({ reader, ask }) : undefined;
    });
  }
}

/** A trigger that was made after a transaction began fires in it, and does not show in its catalog. */
function assumingTriggers(reader: CatalogReader): CatalogReader {
  return {
    ...reader,
    readTables: async (...args) => (await reader.readTables(...args)).map((table) => ({ ...table, triggers: true })),
  };
}
