import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { DIALECTS } from '../audit/dialects';
import { printable } from '../common/errors';
import { check } from './commands/check';
import { diff } from './commands/diff';
import { explain } from './commands/explain';
import { learn } from './commands/learn';
import { report } from './commands/report';
import { test } from './commands/test';
import type { Answer } from './output';

const POLICIES = 'policies.yaml';

const DATABASE_HELP = `
The database is that of --knexfile, or else of DATABASE_URL: mysql://, mariadb://,
postgres://, postgresql:// or sqlite:path.`;

function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

function json(what: string, fits: (value: unknown) => boolean) {
  return (text: string): unknown => {
    try {
      const value: unknown = JSON.parse(text);
      if (fits(value)) return value;
    } catch {
      // The message below says what is wanted.
    }
    throw new InvalidArgumentError(`It must be ${what}.`);
  };
}

/** The command line. Parsing it runs one command, whose answer goes to `answered`. */
export function createProgram(answered: (answer: Answer) => void): Command {
  const { version } = JSON.parse(readFileSync(join(__dirname, '..', '..', 'package.json'), 'utf8')) as {
    version: string;
  };
  const program = new Command('estrela')
    .description('Check, test, explain and review the data-access policies of a Knex application.')
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/[^\n]+/g, printable)) })
    .addHelpText('after', '\nExit status: 0 fine, 1 findings, 2 wrong usage or cannot run.');

  const define = (name: string, description: string, findings: string, run: (...args: never[]) => Promise<Answer>) =>
    program
      .command(name)
      .description(description)
      .option('--knexfile <file>', 'take the database from a knexfile')
      .option('--env <name>', "the knexfile's environment (default: NODE_ENV, or development)")
      .addOption(new Option('--no-database', 'ignore DATABASE_URL').conflicts('knexfile'))
      .option('--json', 'print JSON')
      .addHelpText('after', `${DATABASE_HELP}\n\nExit status: 0 fine, ${findings}2 wrong usage or cannot run.`)
      .action(async (...args) => answered(await run(...(args as never[]))));
  const dialect = () =>
    new Option('--dialect <name>', 'the SQL of conditions, without a database (default: any)').choices(
      Object.keys(DIALECTS),
    );
  const writing = (command: Command) =>
    command
      .option('-o, --output <file>', 'write to a file, not to standard output')
      .option('--force', 'replace that file if it exists');

  define('check', 'find every fault in a policy file, and what deserves a second look', '1 errors, ', check)
    .argument('[file]', 'the policy file', POLICIES)
    .addOption(dialect())
    .option('--log <file>', 'name the policies and APIs that this decision log never met (repeatable)', repeated)
    .option('--strict', 'fail on warnings too');

  define(
    'explain',
    'show what enforcement makes of a statement, without running it',
    '1 refused or uncovered, ',
    explain,
  )
    .argument('<sql>', 'the statement')
    .option('--policies <file>', 'the policy file', POLICIES)
    .option(
      '--user <json>',
      'the user (default: anonymous)',
      json(
        'a JSON object, such as \'{"id": 1}\', or null',
        (value) => typeof value === 'object' && !Array.isArray(value),
      ),
    )
    .option('--api <name>', 'a route pattern or a name (repeatable)', repeated)
    .option(
      '--bindings <json>',
      'a value for each ? in the statement',
      json('a JSON list, such as \'[1, "a"]\'', Array.isArray),
    );

  define('test', 'run policy tests in a scratch database', '1 a case failed, ', test)
    .argument('[files...]', 'the test files', ['policies.test.yaml'])
    .option('--strict', 'fail if a policy was exercised by no case');

  writing(define('report', 'write one HTML page of who can access which column through which API', '', report))
    .argument('[file]', 'the policy file', POLICIES)
    .addOption(dialect());

  define('diff', 'say what a new policy file opens, closes or changes', '1 something opened, changed or unseen, ', diff)
    .argument('<old>', 'the policy file before')
    .argument('<new>', 'the policy file after');

  writing(
    define('learn', 'draft a policy file from decision logs', '1 some logged statements would be stopped, ', learn),
  ).argument('<logs...>', 'the logs; - is standard input');

  return program;
}
