import { writeFileSync } from 'node:fs';
import { CannotRun } from '../audit/cannot-run';
import { messageOf, printable } from '../common/errors';

export const EXIT = { fine: 0, findings: 1, cannotRun: 2 } as const;

/** What a command has to say, in both forms. */
export interface Answer {
  readonly findings: boolean;
  readonly json: object;
  /** For people, and made printable line by line. */
  readonly lines: readonly string[];
  /** A file's content, for standard output. `lines` then go to standard error. */
  readonly document?: string;
}

export function toText(lines: readonly string[]): string {
  return lines.map((line) => `${printable(line)}\n`).join('');
}

/** What `printable` spells out is an escape in JSON too, so the values stay the same. */
export function toJson(value: unknown, indent = 2): string {
  const text = JSON.stringify(value, (_, each: unknown) => (typeof each === 'bigint' ? String(each) : each), indent);
  return text.replace(/[^\n]+/g, printable);
}

export function noteLines(notes: readonly string[]): string[] {
  return notes.map((note) => `note: ${note}`);
}

export interface OutputOptions {
  readonly output?: string;
  readonly force?: boolean;
}

/** Writes a document to `--output`, or hands it on for standard output. */
export function deliver(
  document: string,
  { output, force }: OutputOptions,
  lines: readonly string[],
): Pick<Answer, 'document' | 'lines'> {
  if (output === undefined) return { document, lines };
  try {
    writeFileSync(output, document, { flag: force ? 'w' : 'wx' });
  } catch (error) {
    const exists = (error as { code?: unknown }).code === 'EEXIST';
    throw new CannotRun(
      exists ? `${output} exists. Pass --force to replace it.` : `Cannot write ${output}: ${messageOf(error)}`,
    );
  }
  return { lines: [...lines, `Wrote ${output}.`] };
}
