import { STATUS_CODES } from 'node:http';
import { isError } from './kinds';

export type ErrorCode =
  | 'NO_CONTEXT'
  | 'INVALID_POLICY'
  | 'UNSUPPORTED_SQL'
  | 'UNCOVERED'
  | 'MASKED_USE'
  | 'WRITE_DENIED'
  | 'HANDLER_FAILED'
  | 'LIMIT_EXCEEDED';

const DENIALS: ReadonlySet<ErrorCode> = new Set(['WRITE_DENIED', 'UNCOVERED', 'MASKED_USE']);

/** One fault in a policy file. */
export interface Problem {
  readonly file: string;
  readonly line?: number;
  readonly policy?: string;
  readonly message: string;
}

interface Details {
  readonly policy?: string;
  readonly position?: number;
  readonly problems?: readonly Problem[];
  readonly cause?: unknown;
}

/** Every refusal. Its message names the cause and the way out, and never holds row data or bound values. */
export class EstrelaError extends Error {
  override readonly name = 'EstrelaError';
  readonly code: ErrorCode;
  /** The policy at fault, or the one that refused. */
  readonly policy?: string;
  /** For `UNSUPPORTED_SQL`: where the construct starts in the statement, counted in characters from 1. */
  readonly position?: number;
  /** For `INVALID_POLICY`: every fault found. */
  readonly problems?: readonly Problem[];

  /** For HTTP frameworks: 403 for a denial, and 500 for a fault of the application or its set-up. */
  declare readonly status: 403 | 500;
  /** The message names policies and tables, so it is not for a client. */
  declare readonly expose: false;

  constructor(code: ErrorCode, message: string, { cause, ...details }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, details);
    // Koa writes them.
    const hidden = (value: unknown) => ({ value, writable: true, configurable: true });
    Object.defineProperties(this, { status: hidden(DENIALS.has(code) ? 403 : 500), expose: hidden(false) });
  }

  /** What Hono answers with. */
  getResponse(): Response {
    return new Response(STATUS_CODES[this.status], { status: this.status });
  }
}

export function describeProblem({ file, line, policy, message }: Problem): string {
  const place = line === undefined ? file : `${file}:${line}`;
  return printable(`${place}: ${policy === undefined ? '' : `policy "${policy}": `}${message}`);
}

export function invalidPolicy(problems: readonly Problem[], cause?: unknown): EstrelaError {
  const policy = problems[0]?.policy;
  return new EstrelaError('INVALID_POLICY', problems.map(describeProblem).join('\n'), {
    problems,
    cause,
    ...(policy === undefined ? {} : { policy }),
  });
}

/** Spells out control characters, so that a name cannot forge a log line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

export function handlerFailed(policy: { readonly name: string }, what: string, cause?: unknown): EstrelaError {
  const message = `The handler of the policy "${policy.name}" ${what} Nothing was returned or written.`;
  return new EstrelaError('HANDLER_FAILED', printable(message), { policy: policy.name, cause });
}
