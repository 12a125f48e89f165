import type { Writable } from 'node:stream';
import type { Loose } from '../../common/api';
import type { Decision } from '../../common/decision';
import { messageOf, printable } from '../../common/errors';
import { didYouMean } from '../../common/suggest';
import type { EngineName } from '../../dialects/dialect';
import { DIALECTS } from '../dialects';
import { toRecord } from './record';
import { fileSink, streamSink } from './sinks';

export interface DecisionLogOptions<User = Loose> {
  /** The one thing that is logged of a signed-in user. The default is `user.id`. */
  readonly userId?: (user: User) => string | number | bigint | undefined;
  /** Logs each statement too, with `?` for its literals. Telling them from names takes the dialect. */
  readonly statements?: EngineName;
  /** Hears of every failure. The default is one process warning. */
  readonly onError?: (error: unknown) => void;
}

/** A listener for `estrela.on('decision', …)`. It never throws. */
export interface DecisionLog {
  (decision: Decision): void;
  /** How many decisions could not be written. */
  readonly dropped: number;
  /** Resolves once every line so far has been written or dropped. */
  flush(): Promise<void>;
  /** Flushes, and closes the file. A stream is left open for its owner. */
  close(): Promise<void>;
}

/** Writes decisions as JSON Lines, to the end of a file or to a stream. A file that cannot be opened throws at once. */
export function decisionLog<User = Loose>(
  target: string | URL | Writable,
  options: DecisionLogOptions<User> = {},
): DecisionLog {
  checkOptions(options);
  const { userId = (user) => (user as { id?: string }).id, statements, onError = warnOnce() } = options;
  let dropped = 0;
  let closed = false;
  const report = (error: unknown): void => {
    try {
      onError(error);
    } catch {
      // There is nobody left to tell.
    }
  };
  const lost = (error: unknown): void => {
    dropped++;
    report(error);
  };
  const isPath = typeof target === 'string' || target instanceof URL;
  if (!isPath && typeof (target as Partial<Writable> | undefined)?.write !== 'function')
    throw new TypeError("decisionLog()'s first argument must be the path of a file or a writable stream.");
  const sink = isPath ? fileSink(target, lost) : streamSink(target, lost);

  const idOf = ({ user }: Decision): unknown => {
    try {
      return user === null ? null : userId(user as User);
    } catch (error) {
      report(error);
      return undefined;
    }
  };
  const log = (decision: Decision): void => {
    try {
      if (closed) throw new Error('The log is closed.');
      sink.write(`${JSON.stringify(toRecord(decision, idOf(decision), statements))}\n`);
    } catch (error) {
      lost(error);
    }
  };
  const close = async (): Promise<void> => {
    if (!closed) sink.close();
    closed = true;
    await sink.flush();
  };
  return Object.defineProperty(Object.assign(log, { dropped, flush: () => sink.flush(), close }), 'dropped', {
    get: () => dropped,
  });
}

function checkOptions(options: object): void {
  const known = ['userId', 'statements', 'onError'];
  for (const [key, value] of Object.entries(options) as [string, unknown][]) {
    if (!known.includes(key))
      throw new TypeError(
        `decisionLog() has no option "${key}".${didYouMean(key, known)} It takes ${known.join(', ')}.`,
      );
    if (value === undefined) continue;
    if (key === 'statements' && !(typeof value === 'string' && Object.hasOwn(DIALECTS, value)))
      throw new TypeError(`The option "statements" must be one of ${Object.keys(DIALECTS).join(', ')}.`);
    if (key !== 'statements' && typeof value !== 'function')
      throw new TypeError(`The option "${key}" must be a function.`);
  }
}

function warnOnce(): (error: unknown) => void {
  let warned = false;
  return (error) => {
    if (!warned)
      process.emitWarning(
        printable(`The decision log is incomplete, and further failures will not be reported: ${messageOf(error)}`),
        'EstrelaWarning',
      );
    warned = true;
  };
}
