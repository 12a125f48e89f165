import { fork } from 'node:child_process';
import { once } from 'node:events';
import { loadExample } from '../shared/examples.mjs';

const DEPLOYMENTS = ['pgbouncer', 'spider'];
const PROCESSES = 2;

async function startApp(...words) {
  const child = fork(new URL('app.mjs', import.meta.url), words);
  child.once('exit', (code) => process.exit(code || 1));
  const [origin] = await once(child, 'message');
  return origin;
}

function fail(message, code) {
  console.error(message);
  process.exit(code);
}

// The servers and the application processes all end when this process does, however it ends.
process.once('disconnect', () => process.exit());

const [name, ...rest] = process.argv.slice(2);
if (!DEPLOYMENTS.includes(name) || rest.length > 0)
  fail(`Usage: ${DEPLOYMENTS.map((each) => `npm run start:${each}`).join(' | ')}`, 1);
const { start, packages, shardKey = [] } = await import(`./${name}.mjs`);
const servers = await start(await loadExample('tracker'));
if (!servers) fail(`This needs the packages ${packages.join(' and ')}.`, 2);

const { url, nodes } = servers;
const origins = await Promise.all(Array.from({ length: PROCESSES }, () => startApp(...[url, shardKey].flat())));
for (const node of nodes) console.log(`Data node:       ${node}`);
console.log(`Reached through: ${url}`);
for (const origin of origins) console.log(`Project tracker: ${origin}`);
console.log('Ctrl-C stops everything, and removes the data.');
process.send?.({ url, nodes, origins });
