import { LRUCache } from 'lru-cache';
import { now } from '../common/clock';
import type { CatalogSource } from './reader';
import { Schema } from './schema';
import type { Naming } from './table';

/** Clients can name any number of tables that do not exist. */
const MOST_MISSING = 1000;

interface Entry {
  schema: Schema;
  /** When the reading began, so that it holds every change made before. */
  readonly readAt: number;
  readonly version: string | undefined;
  /** The same for tables that have since been read alone. It is 0 for one that is in doubt. */
  readonly tablesReadAt: Map<string, number>;
}

/**
 * The schemas of one database as they were last read. Each read takes a time, `since`: one that began after it will do,
 * whoever started it, which is how concurrent statements come to share a read.
 */
export class CatalogCache {
  private readonly entries: LRUCache<string, Entry>;
  private readonly reading = new Map<string, Promise<void>>();
  private lastExpiry = 0;

  constructor(
    private readonly naming: Naming,
    private readonly limit: number,
    private readonly parent?: { readonly cache: CatalogCache; readonly inherits: boolean },
  ) {
    this.entries = new LRUCache({ maxSize: limit, sizeCalculation: () => 1 });
  }

  /** A cache for one transaction, whose reads no other statement sees. With `inherits` it starts from this one's schemas. */
  forTransaction(inherits: boolean): CatalogCache {
    return new CatalogCache(this.naming, this.limit, { cache: this, inherits });
  }

  get expiredAt(): number {
    return Math.max(this.lastExpiry, this.parent?.cache.expiredAt ?? 0);
  }

  /** Undefined if it has to be read first. */
  schema(name: string): Schema | undefined {
    const entry = this.entry(name);
    return entry && entry.readAt > this.expiredAt ? entry.schema : undefined;
  }

  /** When a schema, or one table of it, was last read. */
  readAt(schema: string, table?: string): number {
    const entry = this.entry(schema);
    if (!entry || table === undefined || entry.tablesReadAt.size === 0) return entry?.readAt ?? 0;
    return entry.tablesReadAt.get(this.naming.table(table)) ?? entry.readAt;
  }

  versionOf(schema: string): string | undefined {
    return this.entry(schema)?.version;
  }

  /** Has each schema read again before it is next used. */
  expire(): void {
    this.lastExpiry = now();
  }

  /** Has one table read again before it is next used. */
  doubt(schema: string, table: string): void {
    this.entry(schema)?.tablesReadAt.set(this.naming.table(table), 0);
  }

  async readSchema({ reader, ask }: CatalogSource, name: string, since: number): Promise<Schema> {
    const key = this.naming.table(name);
    const isRead = () => this.readAt(name) > Math.max(since, this.expiredAt);
    let read: Entry | undefined;
    await this.share(key, isRead, async () => {
      const readAt = now();
      // The version first: if the schema changes in between, the next look at it says so.
      const version = await reader.schemaVersion?.(ask, name);
      const before = this.entry(name);
      const unchanged = version !== undefined && version === before?.version && before.readAt > this.expiredAt;
      const tables = unchanged ? undefined : await reader.readTables(ask, name);
      const known = this.entry(name) ?? before;
      let schema = known?.schema ?? new Schema(name, [], this.naming);
      if (tables) schema = schema.withTables(tables);
      // A table that was read alone meanwhile is known better.
      const newer = new Map([...(known?.tablesReadAt ?? [])].filter(([, at]) => at > readAt));
      for (const table of newer.keys()) schema = schema.withTable(table, known?.schema.table(table));
      this.entries.set(key, (read = { schema, readAt, version, tablesReadAt: newer }));
    });
    return (read ?? this.entry(name))?.schema ?? this.readSchema({ reader, ask }, name, since);
  }

  async readTable(source: CatalogSource, schema: string, name: string, since: number): Promise<void> {
    const { reader, ask } = source;
    const [schemaKey, key] = [this.naming.table(schema), this.naming.table(name)];
    const isRead = () => this.readAt(schema, name) > since;
    if (reader.schemaVersion || !this.schema(schema)) {
      if (!isRead()) await this.readSchema(source, schema, Math.max(since, this.readAt(schema)));
      return;
    }
    await this.share(`${schemaKey}\0${key}`, isRead, async () => {
      const readAt = now();
      const table = (await reader.readTables(ask, schema, name)).find((each) => this.naming.table(each.name) === key);
      const known = this.entry(schema);
      if (!known || known.readAt > readAt) return;
      const entry =
        known === this.entries.get(schemaKey) ? known : { ...known, tablesReadAt: new Map(known.tablesReadAt) };
      this.entries.set(schemaKey, entry);
      entry.schema = entry.schema.withTable(name, table);
      if (table || entry.tablesReadAt.size < entry.schema.tables.length + MOST_MISSING)
        entry.tablesReadAt.set(key, readAt);
    });
  }

  private entry(name: string): Entry | undefined {
    const own = this.entries.get(this.naming.table(name));
    const inherited = this.parent?.inherits ? this.parent.cache.entry(name) : undefined;
    return inherited && (!own || inherited.readAt > own.readAt) ? inherited : own;
  }

  /** Waits for a read that is under way, and reads only if that one fails or began too early. */
  private async share(key: string, isRead: () => boolean, read: () => Promise<void>): Promise<void> {
    for (let running; !isRead();) {
      if (!(running = this.reading.get(key))) {
        this.reading.set(key, (running = read().finally(() => this.reading.delete(key))));
        return running;
      }
      await running.catch(() => undefined);
    }
  }
}
