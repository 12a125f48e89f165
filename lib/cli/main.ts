#!/usr/bin/env node
import { Console } from 'node:console';
import { CommanderError } from 'commander';
import { describeProblem, EstrelaError, messageOf } from '../common/errors';
import { type Answer, EXIT, toJson, toText } from './output';
import { createProgram } from './program';

function write(stream: NodeJS.WriteStream, text: string): Promise<unknown> {
  return new Promise((resolve) => stream.write(text, resolve));
}

/** A driver or a knexfile may quote a connection's URL. */
function withoutPasswords(message: string): string {
  return message.replace(/(\w:\/\/[^\s:/]*:)\S*@/g, '$1***@').replace(/(password=)[^\s&]+/gi, '$1***');
}

async function main(args: readonly string[]): Promise<number> {
  const wantsJson = args.includes('--json');
  try {
    const answers: Answer[] = [];
    await createProgram((answer) => answers.push(answer)).parseAsync(args, { from: 'user' });
    for (const { json, lines, document } of answers) {
      if (wantsJson) await write(process.stdout, `${toJson(json)}\n`);
      else {
        await write(process.stdout, document ?? toText(lines));
        if (document !== undefined) await write(process.stderr, toText(lines));
      }
    }
    return answers.some((answer) => answer.findings) ? EXIT.findings : EXIT.fine;
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return EXIT.fine;
    const problems = error instanceof EstrelaError ? error.problems : undefined;
    const message = withoutPasswords(messageOf(error));
    if (wantsJson) await write(process.stdout, `${toJson({ error: { message, problems } })}\n`);
    // The parser has printed its own message.
    else if (!(error instanceof CommanderError))
      await write(
        process.stderr,
        toText((problems?.map(describeProblem) ?? [message]).map((line) => `error: ${line}`)),
      );
    return EXIT.cannotRun;
  }
}

// What a knexfile or a handler logs must not end up inside a report or JSON.
globalThis.console = new Console(process.stderr);
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` may stop early.
  if (error.code === 'EPIPE') return;
  process.stderr.write(toText([`error: Cannot write the output: ${error.message}`]));
  process.exit(EXIT.cannotRun);
});
// If the command never finishes, as when a knexfile waits for nothing, Node must not report success.
process.exitCode = EXIT.cannotRun;

void main(process.argv.slice(2)).then(async (status) => {
  await Promise.all([write(process.stdout, ''), write(process.stderr, '')]);
  // A handler's module may have opened connections or timers of the application's, which would never end.
  process.exit(status);
});
