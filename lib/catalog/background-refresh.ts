import { now } from '../common/clock';
import { runInStore } from '../context/storage';
import type { CatalogCache } from './catalog-cache';
import type { CatalogSource } from './reader';

/** No statement relies on what was read of a table longer ago than this, in milliseconds. */
export const MAX_AGE = 60_000;

/** Early enough for a schema that is in use never to reach that age. */
const REFRESH_AGE = 45_000;
const RETRY_DELAY = 5000;

/** Reads each schema that is in use again before it grows old, one at a time, on a connection that no statement holds. */
export class BackgroundRefresh {
  private readonly scheduled = new Set<string>();
  private queue: Promise<unknown> = Promise.resolve();
  private failedAt = -Infinity;

  constructor(
    private readonly cache: CatalogCache,
    private readonly withSource: (work: (source: CatalogSource) => Promise<unknown>) => Promise<unknown>,
  ) {}

  /** Notes that a statement needs the schema. One that nobody uses is not read again, so an idle process stays idle. */
  use(schema: string): void {
    if (this.scheduled.has(schema)) return;
    this.scheduled.add(schema);
    const delay = Math.max(this.dueAt(schema), this.failedAt + RETRY_DELAY) - now();
    const start = () => void (this.queue = this.queue.then(() => this.refresh(schema)));
    // Started outside the request's context, which it would otherwise keep alive.
    runInStore(undefined, () => setTimeout(start, Math.max(0, delay)).unref());
  }

  private dueAt(schema: string): number {
    return this.cache.schema(schema) ? this.cache.readAt(schema) + REFRESH_AGE : 0;
  }

  private async refresh(schema: string): Promise<void> {
    // Timers can be a little early. Any more, and a statement has read the schema meanwhile.
    const since = now() - REFRESH_AGE + 1000;
    try {
      if (this.dueAt(schema) < since + REFRESH_AGE)
        await this.withSource((source) => this.cache.readSchema(source, schema, since));
    } catch {
      // Statements read their own tables once those are too old, and report what goes wrong.
      this.failedAt = now();
    } finally {
      this.scheduled.delete(schema);
    }
  }
}
