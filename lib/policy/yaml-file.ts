import { closeSync, openSync, readSync } from 'node:fs';
import {
  constructFromEvents,
  CORE_SCHEMA,
  type Event,
  EVENT_ID,
  getScalarValue,
  mergeTag,
  parseEvents,
  YAMLException,
} from 'js-yaml';
import { invalidPolicy, messageOf } from '../common/errors';

export type Path = readonly (string | number)[];

export interface YamlFile {
  readonly value: unknown;
  /** The line of the key or item at this path, or of the nearest thing around it. */
  readonly lineOf: (path: Path) => number | undefined;
}

const MOST_BYTES = 4 * 1024 * 1024;
/** Values in the file once every alias is spelled out. */
const MOST_VALUES = 500_000;

const PASTED: readonly [line: RegExp, message: string][] = [
  [/^```/, 'This line is a Markdown code fence. Remove it, and the one that closes it.'],
  [/^[ -]*([\w.]+:)?\u00a0/, 'This line has a no-break space, which YAML takes for a letter. Type an ordinary space.'],
];

/** Reads one YAML document as people save it. Whatever is wrong is an `INVALID_POLICY` that names the cause. */
export function readYamlFile(file: string, shownAs = file): YamlFile {
  const fail = (message: string, line?: number, cause?: unknown): never => {
    throw invalidPolicy([{ file: shownAs, line, message }], cause);
  };
  const text = decode(readBytes(file, fail), fail);
  let events: Event[] = [];
  let documents: unknown[] = [];
  try {
    events = parseEvents(text, {});
    documents = constructFromEvents(events, {
      source: text,
      schema: CORE_SCHEMA.withTags(mergeTag),
      maxTotalMergeKeys: MOST_VALUES,
    });
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const line = error.mark?.line;
    // What comes along from a web page trips the parser only some lines later.
    for (const [pattern, message] of PASTED) {
      const index = text.split('\n', (line ?? 0) + 1).findIndex((each) => pattern.test(each));
      if (index >= 0) fail(message, index + 1);
    }
    fail(explain(error.reason, text.split('\n')[line ?? -1] ?? ''), line === undefined ? undefined : line + 1);
  }
  const [value, ...more] = documents.filter((document) => document !== null && document !== undefined);
  if (value === undefined) fail('The file is empty. It needs at least "version: 1" and its list.');
  if (more.length > 0) fail('The file holds several YAML documents. Remove the "---" between them.');
  if (exceeds(value, MOST_VALUES))
    fail(`The file's aliases expand to more than ${MOST_VALUES} values, or refer to themselves.`);

  let lines: Map<string, number> | undefined;
  const lineOf = (path: Path): number | undefined => {
    lines ??= indexLines(text, events);
    return lines.get(JSON.stringify(path.map(String))) ?? (path.length > 0 ? lineOf(path.slice(0, -1)) : undefined);
  };
  return { value, lineOf };
}

type Fail = (message: string, line?: number, cause?: unknown) => never;

function readBytes(file: string, fail: Fail): Buffer {
  const buffer = Buffer.allocUnsafe(MOST_BYTES + 1);
  let length = 0;
  try {
    const descriptor = openSync(file, 'r');
    try {
      // A pipe has no size to ask for.
      for (
        let read;
        length < buffer.length && (read = readSync(descriptor, buffer, length, buffer.length - length, null)) > 0;
      )
        length += read;
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    fail(`The file cannot be read: ${messageOf(error)}`, undefined, error);
  }
  return length > MOST_BYTES
    ? fail(`The file is larger than ${MOST_BYTES / 1024 / 1024} MiB.`)
    : buffer.subarray(0, length);
}

/** YAML's own rule: a byte-order mark, or the zero byte of an ASCII first character, marks UTF-16. */
function decode(bytes: Buffer, fail: Fail): string {
  const [first, second] = bytes;
  if (bytes.subarray(0, 4).includes(Buffer.from([0, 0]))) fail('The file is UTF-32 or not text. Save it as UTF-8.');
  const encoding = first === 0xfe || first === 0 ? 'utf-16be' : first === 0xff || second === 0 ? 'utf-16le' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\ufffd')).split('\n').length;
    return fail(
      `This line is not valid ${encoding.toUpperCase()}, and its code page cannot be guessed. Save the file as UTF-8.`,
      line,
    );
  }
}

function explain(reason: string, line: string): string {
  if (/^ *\t/.test(line)) return 'This line is indented with a tab. YAML allows only spaces there.';
  if (/alias/.test(reason) && /(^|[\s,[])\*(?![\w-])/.test(line))
    return 'An unquoted * starts a YAML alias. Write "*" in quotes.';
  if (/duplicated/.test(reason))
    return `Duplicate key "${/[\w.-]+(?=["']?\s*:)/.exec(line)?.[0] ?? ''}": one of the two would be ignored.`;
  const advice = /^\s*(- )?(where|check|description):\s.*(:\s|^\S+\s+["'`])/.test(line)
    ? ' Put the whole value in quotes, or under ">-".'
    : '';
  return `Invalid YAML: ${reason}.${advice}`;
}

function exceeds(root: unknown, most: number): boolean {
  const pending = [root];
  for (let count = 1; pending.length > 0;) {
    const value = pending.pop();
    if (typeof value !== 'object' || value === null) continue;
    for (const member of Object.values(value)) {
      if (++count > most) return true;
      pending.push(member);
    }
  }
  return false;
}

function indexLines(text: string, events: readonly Event[]): Map<string, number> {
  const lines = new Map<string, number>();
  const open: { path: string[]; mapping: boolean; count: number; key: string }[] = [];
  let [line, reached] = [1, 0];
  for (const event of events) {
    if (event.type === EVENT_ID.POP) open.pop();
    if (event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) continue;
    const offset =
      event.type === EVENT_ID.SCALAR
        ? event.valueStart
        : event.type === EVENT_ID.ALIAS
          ? event.anchorStart
          : event.start;
    for (; reached < offset; reached++) if (text[reached] === '\n') line++;
    const parent = open.at(-1);
    if (parent?.mapping === false) parent.key = String(parent.count);
    else if (parent && parent.count % 2 === 0)
      parent.key = event.type === EVENT_ID.SCALAR ? getScalarValue(text, event) : '';
    const path = parent ? [...parent.path, parent.key] : [];
    if (parent) parent.count++;
    if (!lines.has(JSON.stringify(path))) lines.set(JSON.stringify(path), line);
    if (event.type === EVENT_ID.MAPPING || event.type === EVENT_ID.SEQUENCE) {
      open.push({ path, mapping: event.type === EVENT_ID.MAPPING, count: 0, key: '' });
    }
  }
  return lines;
}
