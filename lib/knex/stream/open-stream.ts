import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import type { Pump } from '../../run/connection';
import type { ConnectionQueue } from '../connection-queue';
import type { Driver } from '../drivers';
import type { DriverConnection } from '../internals';
import { RowBatches } from './row-batches';

interface Stream {
  /** Has the driver write its rows to a sink. */
  readonly start: (sink: Writable) => Promise<unknown>;
  readonly target: Writable;
  readonly batched: boolean;
  readonly connection: DriverConnection;
  readonly queue: ConnectionQueue;
  readonly driver: Driver;
}

/** Starts a stream on a connection whose turn the caller holds. */
export function openStream({ start, target, batched, connection, queue, driver }: Stream): Pump {
  const batches = new RowBatches(batched);
  const fail = (error: unknown) => batches.fail(error);
  const drain = () => batches.drain();
  // A driver may tell only the connection that it has been killed.
  const emitter = connection as Partial<EventEmitter>;
  start(batches.sink).catch(fail);
  emitter.on?.('error', fail);
  queue.drain = drain;
  void batches.finished.then(() => {
    emitter.removeListener?.('error', fail);
    if (queue.drain === drain) queue.drain = undefined;
  });

  return async (reshape) => {
    const close = () => batches.close(driver.drains);
    target.once('close', () => void close());
    try {
      // A handler may have a placeholder for an empty result.
      for (
        let rows, count = 0;
        !target.destroyed && ((rows = await batches.next()) ?? (count === 0 && reshape));
        count++
      )
        for (const row of (await reshape?.(rows ?? [])) ?? rows ?? []) if (!target.write(row)) await room(target);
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
