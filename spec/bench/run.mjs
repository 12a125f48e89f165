import { parseArgs } from 'node:util';
import { UsageError } from '../../examples/shared/usage-error.mjs';
import { Lab } from './lab.mjs';
import { BY_DEFAULT, MEASURES } from './measures/index.mjs';
import { progress } from './progress.mjs';
import { publish } from './report/document.mjs';
import { markdownTable, summaryOf } from './report/tables.mjs';

const USAGE = `Usage: npm run bench -- [options]

  --only <names>   some measures, separated by commas: ${Object.keys(MEASURES).join(', ')}
                   (default: all but heap)
  --match <text>   of those that compare sides, only the cases whose name or engine holds this text
  --quick          one set of processes, short timings and a tenth of the largest sizes: a rough figure
  --profile <dir>  write a CPU profile of each process that loads Estrela
  --write          put the figures of these measures into docs/performance.md, and redraw its chart`;

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  let values;
  try {
    ({ values } = parseArgs({
      options: { only: text, match: text, profile: text, quick: flag, write: flag, help: flag },
    }));
  } catch (error) {
    throw new UsageError(`${error.message}\n\n${USAGE}`);
  }
  const wanted = values.only?.split(',') ?? BY_DEFAULT;
  const unknown = wanted.find((name) => !Object.hasOwn(MEASURES, name));
  if (unknown !== undefined) throw new UsageError(`There is no measure "${unknown}".\n\n${USAGE}`);
  if (values.write && (values.match || values.profile))
    throw new UsageError('--write takes whole measures, at full speed. Leave out --match and --profile.');
  return { ...values, names: Object.keys(MEASURES).filter((name) => wanted.includes(name)) };
}

async function run({ names, write, ...options }) {
  const lab = new Lab(options);
  const results = {};
  try {
    for (const [index, name] of names.entries()) {
      progress.stage(`${index + 1}/${names.length} ${name}`);
      const result = await MEASURES[name](lab);
      progress.clear();
      if (result.rows.length > 0) console.log(`\n${name}\n\n${markdownTable((results[name] = result).rows)}\n`);
    }
    if (Object.keys(results).length === 0) throw new UsageError(`No case matches "${options.match}".`);
    const summary = summaryOf(results);
    if (summary.length > 0) console.log(`targets\n\n${markdownTable(summary)}\n`);
    if (write) console.log(`Wrote ${(await publish(results, lab)).join(', ')}.`);
    console.log(`Took ${Math.round(process.uptime())} s.`);
  } finally {
    progress.clear();
    await lab.close();
  }
}

try {
  const options = readOptions();
  if (options.help) console.log(USAGE);
  else await run(options);
} catch (error) {
  console.error(error instanceof UsageError ? error.message : error);
  // Workers that are still open end with this process.
  process.exit(1);
}
