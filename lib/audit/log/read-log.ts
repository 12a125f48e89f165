import { createReadStream } from 'node:fs';
import { messageOf } from '../../common/errors';
import { violations } from '../../policy/json-schema';
import { CannotRun } from '../cannot-run';
import { plural } from '../words';
import { LOG_VERSION, type LogRecord } from './record';

const LONGEST_LINE = 64 * 1024 * 1024;

/** Streams the records of some logs; `-` is standard input. Lines that a crash cut short are skipped, with a word in `notes`. */
export async function* readLogs(files: readonly string[], notes: string[]): AsyncGenerator<LogRecord> {
  let records = 0;
  for (const file of files) {
    let [number, torn, firstTorn] = [0, 0, 0];
    for await (const line of linesOf(file)) {
      number++;
      // This takes off a carriage return, and the byte-order mark of a log that was joined on.
      const text = line.trim();
      if (text === '') continue;
      const record = readRecord(text, `${file}:${number}`);
      if (record) {
        records++;
        yield record;
      } else if (torn++ === 0) firstTorn = number;
    }
    if (torn > 0) notes.push(`${file}: skipped ${plural(torn, 'incomplete line')}, starting at line ${firstTorn}.`);
  }
  if (records === 0)
    throw new CannotRun(
      `There is no decision in ${files.join(', ')}. Write a log with estrela.on('decision', decisionLog(path)), and send the application some traffic.`,
    );
}

function readRecord(text: string, place: string): LogRecord | undefined {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    if (isCutShort(text)) return undefined;
    throw new CannotRun(`${place}: This line is not JSON. A decision log has one JSON object on each line.`);
  }
  const version = (value as { version?: unknown } | null)?.version;
  if (version === undefined)
    throw new CannotRun(
      `${place}: This line has no "version", so it is no decision. Keep decisions in a log of their own.`,
    );
  if (typeof version === 'number' && version !== LOG_VERSION)
    throw new CannotRun(
      `${place}: This line has version ${version}, and this release reads version ${LOG_VERSION}. Upgrade knex-estrela.`,
    );
  const [violation] = violations('decision-log.schema.json', value);
  if (violation) throw new CannotRun(`${place}: ${violation.message}`);
  const record = value as LogRecord;
  if (text.includes('\ufffd') && JSON.stringify([record.apis, record.uses, record.applied]).includes('\ufffd'))
    throw new CannotRun(`${place}: A name on this line is not valid UTF-8. Save the log as UTF-8.`);
  return record;
}

/** It starts as a record does, and leaves a string or a brace open. */
function isCutShort(text: string): boolean {
  const bare = text.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  return /^\{\s*("|$)/.test(text) && (bare.includes('"') || bare.split('{').length !== bare.split('}').length);
}

async function* linesOf(file: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  try {
    for await (const chunk of (file === '-' ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
      decoder ??= new TextDecoder(encodingOf(chunk, file));
      const [first = '', ...others] = decoder.decode(chunk, { stream: true }).split('\n');
      rest += first;
      if (rest.length > LONGEST_LINE)
        throw new CannotRun(`${file}: A line is longer than 64 MiB, so this is no decision log.`);
      for (const line of others) {
        yield* splitAtReturns(rest);
        rest = line;
      }
    }
  } catch (error) {
    throw error instanceof CannotRun ? error : new CannotRun(`${file}: The log cannot be read: ${messageOf(error)}`);
  }
  yield* splitAtReturns(rest);
}

/** A carriage return alone ends a line too. Left in, it would make a whole log look like one torn line. */
function splitAtReturns(line: string): string[] {
  return line.trimEnd().split('\r');
}

/** PowerShell redirects output as UTF-16. */
function encodingOf([first, second]: Buffer, file: string): string {
  if (first === 0x1f && second === 0x8b)
    throw new CannotRun(`${file}: The log is compressed. Unpack it, or pipe it in and give "-" as its name.`);
  return first === 0xfe || first === 0 ? 'utf-16be' : first === 0xff || second === 0 ? 'utf-16le' : 'utf-8';
}
