import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';

/** Whether a value comes back from serialisation as it went in. A driver's own classes would lose their methods. */
function survives(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'function' && typeof value !== 'symbol';
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Date.prototype || prototype === Buffer.prototype) return true;
  return (prototype === Object.prototype || prototype === Array.prototype) && Object.values(value).every(survives);
}

/**
 * A queue of batches on disk. The rows are not yet masked, so the file has no name and is encrypted under a key that
 * exists only in memory.
 */
export class DiskQueue<Row extends object> {
  private readonly queue: (
    readonly Row[] | { readonly at: number; readonly length: number; readonly prototype: object | null }
  )[] = [];
  private readonly secret = [randomBytes(32), randomBytes(16)] as const;
  private readonly cipher = createCipheriv('aes-256-ctr', ...this.secret);
  private readonly decipher = createDecipheriv('aes-256-ctr', ...this.secret);
  private descriptor: number | undefined;
  private size = 0;

  push(rows: readonly Row[]): void {
    const [first] = rows;
    if (!first || !rows.every((row) => Object.values(row).every(survives))) return void this.queue.push(rows);
    if (this.descriptor === undefined) {
      const path = join(tmpdir(), `estrela-${randomBytes(12).toString('hex')}`);
      this.descriptor = openSync(path, 'ax+', 0o600);
      unlinkSync(path);
    }
    const bytes = this.cipher.update(serialize(rows));
    writeFileSync(this.descriptor, bytes);
    this.queue.push({ at: this.size, length: bytes.length, prototype: Object.getPrototypeOf(first) as object | null });
    this.size += bytes.length;
  }

  shift(): readonly Row[] | undefined {
    const entry = this.queue.shift();
    if (!entry || !('prototype' in entry) || this.descriptor === undefined) return entry as readonly Row[] | undefined;
    const bytes = Buffer.allocUnsafe(entry.length);
    readSync(this.descriptor, bytes, 0, entry.length, entry.at);
    const rows = deserialize(this.decipher.update(bytes)) as Row[];
    if (entry.prototype !== Object.prototype) for (const row of rows) Object.setPrototypeOf(row, entry.prototype);
    return rows;
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
    this.queue.length = 0;
  }
}
