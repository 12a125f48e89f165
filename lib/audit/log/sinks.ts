import { closeSync, fstatSync, openSync, readSync, writeSync } from 'node:fs';
import type { Writable } from 'node:stream';

/** Where lines go. A line that is lost is reported to `lost`, at once or later. */
export interface Sink {
  write(line: string): void;
  flush(): Promise<void>;
  close(): void;
}

type Lost = (error: unknown) => void;

/** A stream that nobody drains must not fill the application's memory. */
const MOST_BUFFERED = 16 * 1024 * 1024;

/** Writes synchronously, so that `process.exit` loses nothing, and a line at a time, so that processes can share a file. */
export function fileSink(path: string | URL, lost: Lost): Sink {
  const descriptor = openSync(path, 'a', 0o640);
  let torn = endsInsideLine(path, fstatSync(descriptor).size);
  return {
    write(line) {
      const bytes = Buffer.from(torn ? `\n${line}` : line);
      let written = 0;
      try {
        while (written < bytes.length) written += writeSync(descriptor, bytes, written);
      } catch (error) {
        lost(error);
      }
      if (written > 0) torn = bytes[written - 1] !== 0x0a;
    },
    flush: () => Promise.resolve(),
    close: () => closeSync(descriptor),
  };
}

/** A crash or a full disk leaves half a line, which must not swallow the next one. */
function endsInsideLine(path: string | URL, size: number): boolean {
  if (size === 0) return false;
  const last = Buffer.alloc(1);
  try {
    const descriptor = openSync(path, 'r');
    readSync(descriptor, last, 0, 1, size - 1);
    closeSync(descriptor);
  } catch {
    // A log may be writable and not readable. Readers skip a blank line.
    return true;
  }
  return last[0] !== 0x0a;
}

/** The stream stays its owner's: it is never ended here. */
export function streamSink(stream: Writable, lost: Lost): Sink {
  // Each write hears of its own failure. Without a listener, the same failure would end the process.
  stream.on('error', () => undefined);
  let last = Promise.resolve();
  return {
    write(line) {
      if (!stream.writable) {
        lost(new Error('The stream is closed.'));
        return;
      }
      if (stream.writableLength > MOST_BUFFERED) {
        lost(new Error('The stream does not keep up.'));
        return;
      }
      let settle: () => void;
      last = new Promise((resolve) => (settle = resolve));
      const done = (error?: unknown): void => {
        if (error) lost(error);
        settle();
      };
      try {
        stream.write(line, done);
      } catch (error) {
        done(error);
      }
    },
    flush: () =>
      new Promise((resolve) => {
        if (stream.destroyed) {
          resolve();
          return;
        }
        const finish = (): void => {
          stream.off('close', finish);
          resolve();
        };
        stream.once('close', finish);
        void last.then(finish);
      }),
    close: () => undefined,
  };
}
