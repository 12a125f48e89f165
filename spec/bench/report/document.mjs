import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { ENGINES } from '../lab.mjs';
import { MEASURES } from '../measures/index.mjs';
import { chart } from './chart.mjs';
import { markdownTable, summaryOf } from './tables.mjs';

const [PAGE, CHART, RECORDS] = ['docs/performance.md', 'docs/performance.svg', 'spec/bench/results.jsonl'];
const inProject = (path) => new URL(`../../../${path}`, import.meta.url);

const PANELS = {
  latency: 'HTTP latency on MariaDB (lower is better)',
  throughput: 'Throughput at concurrency 10 (higher is better)',
  reads: 'One read, no HTTP (lower is better)',
  writes: 'One checked write, no HTTP (lower is better)',
};

async function describeRun(lab) {
  const require = createRequire(import.meta.url);
  const versions = [];
  for (const name of ['knex', 'express', 'mysql2', 'pg', 'better-sqlite3'])
    versions.push(`${name} ${require(`${name}/package.json`).version}`);
  for (const engine of ENGINES) versions.push(`${engine} ${await lab.version(engine)}`);
  const machine = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GB, ${type()}`;
  const command = ['npm run bench --', ...process.argv.slice(2)].join(' ');
  return {
    command,
    node: parseInt(process.versions.node),
    quick: lab.quick,
    minutes: Math.ceil(process.uptime() / 60),
    machine,
    versions: versions.join(', '),
  };
}

/** Names each run that the figures come from, and then what they ran on. */
function describeRuns(records) {
  const runs = [...new Set(records.map(({ run }) => JSON.stringify(run)))];
  const commands = runs.map((key) => {
    const { command, node, quick, minutes } = JSON.parse(key);
    const names = records.filter(({ run }) => JSON.stringify(run) === key).map(({ name }) => name);
    const caveat = quick
      ? ' **A quick run: its figures are rough, and its largest sizes are a tenth of those in the text.**'
      : '';
    return `\`${command}\` on Node ${node} (${minutes} min): ${names.join(', ')}.${caveat}`;
  });
  const hardware = records.map(({ run }) => `Hardware: ${run.machine}.`);
  const versions = records.map(({ run }) => `Versions: ${run.versions}.`);
  return [...new Set([...commands, ...hardware, ...versions])].map((line) => `- ${line}`).join('\n');
}

/** Replaces what stands between `<!-- name -->` and `<!-- /name -->`, for each name. */
function fillSections(page, sections) {
  return Object.entries(sections).reduce((text, [name, content]) => {
    const [opening, closing] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
    const [start, end] = [text.indexOf(opening), text.indexOf(closing)];
    if (start < 0 || end < start) throw new Error(`${PAGE} lacks the markers ${opening} and ${closing}.`);
    return `${text.slice(0, start)}${opening}\n\n${content}\n\n${text.slice(end)}`;
  }, page);
}

/** Keeps the latest results of each measure on each version of Node, so that one can be taken again without the others. */
function record(results, run) {
  const kept = existsSync(inProject(RECORDS))
    ? readFileSync(inProject(RECORDS), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
    : [];
  const records = Object.keys(MEASURES).flatMap((name) =>
    [
      ...(results[name] ? [{ name, run, ...results[name] }] : []),
      ...kept.filter((each) => each.name === name && !(results[name] && each.run.node === run.node)),
    ].sort((a, b) => b.run.node - a.run.node),
  );
  writeFileSync(inProject(RECORDS), records.map((each) => `${JSON.stringify(each)}\n`).join(''));
  return records;
}

/** A measure's figures on the newest Node, with the ratios on older ones beside them. */
function sideBySide([newest, ...older]) {
  const isSameCase = (a, b) => a.Case === b.Case && a.Engine === b.Engine;
  const rows = newest.rows.map((row) => {
    const beside = older.map(({ run, rows: theirs }) => [
      `Node ${run.node}`,
      theirs.find(({ cells }) => isSameCase(cells, row.cells))?.cells.Ratio ?? '',
    ]);
    return { ...row, cells: { ...row.cells, ...Object.fromEntries(beside) } };
  });
  return { ...newest, rows };
}

export async function publish(results, lab) {
  const all = record(results, await describeRun(lab));
  const records = [...new Set(all.map(({ name }) => name))].map((name) =>
    sideBySide(all.filter((each) => each.name === name)),
  );
  const sections = {
    ...Object.fromEntries(records.map(({ name, rows }) => [name, markdownTable(rows)])),
    summary: markdownTable(summaryOf(records)),
    run: describeRuns(all),
  };
  const panels = records.flatMap(({ name, rows }) =>
    name in PANELS ? [[PANELS[name], rows.filter(({ point }) => point)]] : [],
  );
  writeFileSync(inProject(PAGE), fillSections(readFileSync(inProject(PAGE), 'utf8'), sections));
  writeFileSync(inProject(CHART), chart(panels));
  return [PAGE, CHART, RECORDS];
}
