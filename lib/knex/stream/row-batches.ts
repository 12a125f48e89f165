import { type Readable, Writable } from 'node:stream';
import type { ResultRow } from '../../run/connection';
import { DiskQueue } from './disk-queue';

/** Rows in one call of a post handler. */
const BATCH = 500;

/**
 * Takes a driver's rows, and gives them out in batches as fast as they are asked for. A connection that is streaming
 * can run nothing else, so when it is needed for a lookup, `drain` moves the rest of the rows to disk.
 */
export class RowBatches {
  readonly sink: Writable;
  /** Settles when the driver has no more rows, for whatever reason. */
  readonly finished: Promise<void>;
  private batch: ResultRow[] = [];
  private disk: DiskQueue<ResultRow> | undefined;
  private source: Readable | undefined;
  private resume: (() => void) | undefined;
  private wake: (() => void) | undefined;
  private done = false;
  private discarding = false;
  private error: { readonly value: unknown } | undefined;
  private settle!: () => void;

  /** With `whole`, a batch is given out only once it is full. */
  constructor(private readonly whole: boolean) {
    this.finished = new Promise((resolve) => (this.settle = resolve));
    this.sink = new Writable({
      objectMode: true,
      write: (row: ResultRow, _, next) => {
        if (!this.discarding) this.batch.push(row);
        const full = this.batch.length >= BATCH;
        if (full && this.disk) this.toDisk();
        if (full || !whole) this.wake?.();
        if (full && !this.disk) this.resume = next;
        else next();
      },
      final: (next) => {
        this.end();
        next();
      },
    });
    this.sink.on('error', (error) => this.fail(error)).on('pipe', (source: Readable) => (this.source = source));
  }

  fail(error: unknown): void {
    if (!this.done) this.error = { value: error };
    this.end();
  }

  drain(): Promise<void> {
    this.disk ??= new DiskQueue();
    this.release();
    return this.finished;
  }

  /** The next batch; undefined after the last. */
  async next(): Promise<readonly ResultRow[] | undefined> {
    for (;;) {
      if (this.error) throw this.error.value;
      const stored = this.disk?.shift();
      if (stored) return stored;
      if (this.batch.length >= (this.whole && !this.done ? BATCH : 1)) {
        const { batch } = this;
        this.batch = [];
        this.release();
        return batch;
      }
      if (this.done || this.discarding) return undefined;
      await new Promise<void>((resolve) => (this.wake = resolve));
      this.wake = undefined;
    }
  }

  /** Gives the rest up. With `drains` it is read and dropped; otherwise the driver's stream is closed. */
  close(drains: boolean): Promise<void> {
    this.discarding = true;
    this.batch = [];
    this.disk?.close();
    this.wake?.();
    const { source } = this;
    if (drains || this.done || !source) this.release();
    else if (source.closed) this.end();
    else source.once('close', () => this.end()).destroy();
    return this.finished;
  }

  private toDisk(): void {
    try {
      this.disk?.push(this.batch);
    } catch (error) {
      this.error = { value: error };
      this.discarding = true;
    }
    this.batch = [];
  }

  private release(): void {
    const { resume } = this;
    this.resume = undefined;
    resume?.();
  }

  private end(): void {
    this.done = true;
    this.settle();
    this.wake?.();
  }
}
