import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import type { Statement } from '../../plan/statement';
import type { ResultRow } from '../../run/connection';
import type { Eventually } from '../../run/handlers';
import type { Driver } from '../drivers';
import { Feed } from './row-batches';
import type { Connection } from '../internals';
import type { KnexChannel } from '../knex-connection';

/** What to stream, and what to do to each batch. */
export interface Flow {
  readonly statement: Statement;
  readonly reshape?: (rows: readonly ResultRow[]) => Eventually<readonly ResultRow[]>;
}

/** A driver emits rows in the context of whoever opened its socket, which is some other request. */
export function bindToCurrentContext(stream: EventEmitter): void {
  stream.emit = AsyncResource.bind(stream.emit.bind(stream));
}

/** Starts a stream on the channel, whose lane the caller holds. The returned function moves its rows to `target`. */
export function openStream(
  flow: Flow,
  channel: KnexChannel,
  connection: Connection,
  driver: Driver,
  options: unknown,
): (target: Writable) => Promise<void> {
  const { lane } = channel;
  const feed = new Feed(flow.reshape !== undefined);
  // A driver may tell only the connection that it has been killed.
  const emitter = connection as Partial<EventEmitter>;
  channel.stream(flow.statement, feed.sink, options).catch(feed.fail);
  emitter.on?.('error', feed.fail);
  lane.drain = feed.drain;
  void feed.finished.then(() => {
    emitter.removeListener?.('error', feed.fail);
    if (lane.drain === feed.drain) lane.drain = undefined;
  });

  return async (target) => {
    const close = () => feed.close(driver.drains);
    target.once('close', () => void close());
    try {
      let batches = 0;
      for (let rows; !target.destroyed && ((rows = await feed.next()) ?? (batches === 0 && flow.reshape)); batches++) {
        // A handler may have a placeholder for an empty result.
        for (const row of (await flow.reshape?.(rows ?? [])) ?? rows ?? []) if (!target.write(row)) await room(target);
      }
    } finally {
      await close();
    }
  };
}

function room(target: Writable): Promise<void> | undefined {
  if (target.destroyed) return undefined;
  return new Promise((resolve) => {
    const go = (): void => {
      target.off('drain', go).off('close', go);
      resolve();
    };
    target.on('drain', go).on('close', go);
  });
}
