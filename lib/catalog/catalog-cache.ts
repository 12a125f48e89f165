import { LRUCache } from 'lru-cache';
import { storage } from '../context/context';
import type { Dialect } from '../dialects/dialect';
import type { Limits } from '../common/limits';
import { schemasOf } from '../policy/bind';
import type { Registry } from '../policy/policy';
import type { Channel } from '../run/connection';
import { Snapshot, survey } from '../plan/planner';

/** For changes that no statement runs into, such as a new trigger. */
const MAX_AGE = 60_000;

/** The snapshots of one registry: one for each way in which connections are set up, as by a search path for each tenant. */
export class Snapshots {
  private readonly entries = new LRUCache<string, { snapshot: Snapshot; fresh: boolean }>({ max: 64 });
  private expiries = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly registry: Registry,
    private readonly dialect: Dialect,
    private readonly limits: Limits,
  ) {}

  /** The snapshot for a connection, if one is at hand and sound. */
  current({ engine }: Channel): Snapshot | undefined {
    const entry = engine && this.entries.get(engine.signature);
    return entry && entry.snapshot.problems.length === 0 && entry.fresh ? entry.snapshot : undefined;
  }

  async obtain(channel: Channel): Promise<Snapshot> {
    channel.engine ??= await this.dialect.connect(channel.ask);
    return this.current(channel) ?? this.refresh(channel);
  }

  /** Reads the catalog again. If it has not changed, the very same snapshot comes back, plans and all. */
  async refresh(channel: Channel, ...schemas: string[]): Promise<Snapshot> {
    const engine = (channel.engine ??= await this.dialect.connect(channel.ask));
    const { expiries } = this;
    const known = this.entries.get(engine.signature)?.snapshot.surveyed.schemas ?? [];
    const wanted = [...known, ...schemasOf(this.registry), ...schemas];
    const surveyed = await survey(channel.ask, engine, wanted);
    let snapshot = this.entries.get(engine.signature)?.snapshot;
    if (snapshot?.surveyed.fingerprint === surveyed.fingerprint)
      snapshot.surveyed = { ...snapshot.surveyed, version: surveyed.version };
    else snapshot = new Snapshot(this.registry, engine, surveyed, this.limits);
    const missing = [...snapshot.missingSchemas].filter((schema) => !wanted.includes(schema));
    if (missing.length > 0) return this.refresh(channel, ...schemas, ...missing);
    this.entries.set(engine.signature, { snapshot, fresh: expiries === this.expiries });
    // Started outside any request's context, which it would otherwise keep alive.
    this.timer ??= storage.run(undefined, () => setTimeout(() => this.expire(), MAX_AGE).unref());
    return snapshot;
  }

  /** Has the catalog read again before the next statement. */
  expire(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.expiries++;
    for (const entry of this.entries.values()) entry.fresh = false;
  }
}
