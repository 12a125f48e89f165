import { EXAMPLES, loadExample, readSize } from './shared/examples.mjs';
import { serve } from './shared/serve.mjs';
import { UsageError } from './shared/usage-error.mjs';

const USAGE = `Usage: npm start -- [${EXAMPLES.join(' | ')}] [size=number ...]

  DATABASE_URL   mysql://, mariadb://, postgres:// or sqlite:path (default: SQLite in memory)
  PORT           the loopback port; 0 takes a free one (default: 3000)
  DECISION_LOG   a file to which every decision is added as a line of JSON`;

function readPort(text) {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new UsageError(`PORT must be a number from 0 to 65535, and is "${text}".`);
}

async function start(words, { DATABASE_URL, PORT, DECISION_LOG }) {
  const [name = 'intranet', ...sizes] = words[0]?.includes('=') ? [undefined, ...words] : words;
  const example = await loadExample(name);
  const server = await serve(example, {
    size: readSize(example, sizes),
    port: readPort(PORT || '3000'),
    url: DATABASE_URL || undefined,
    log: DECISION_LOG || (example.logsDecisions ? process.stdout : undefined),
  });
  if (!server.seeded) console.log('The database holds this example already. Its data is kept as it is.');
  console.log(`${example.title}: ${server.origin}`);
}

// Started by another Node process, such as a test, the server does not outlive it.
process.once('disconnect', () => process.exit());

const words = process.argv.slice(2);
try {
  if (words.includes('--help') || words.includes('-h')) console.log(USAGE);
  else await start(words, process.env);
} catch (error) {
  if (!(error instanceof UsageError) && error.code !== 'INVALID_POLICY') throw error;
  console.error(error.message);
  process.exitCode = 1;
}
if (process.exitCode) process.channel?.unref();
