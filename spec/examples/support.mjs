import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect } from 'chai';
import createKnex from 'knex';
import { serve } from '../../examples/shared/serve.mjs';

/** Sends requests as a user of a fixture, or anonymously for `null`. */
export function clientOf(origin) {
  async function send(user, method, path, body) {
    const response = await fetch(origin + path, {
      method,
      headers: { 'content-type': 'application/json', ...(user && { 'x-demo-user': user.id }) },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    return { status: response.status, body: await response.json() };
  }
  async function get(user, path) {
    const { status, body } = await send(user, 'GET', path);
    expect(status, JSON.stringify(body)).to.equal(200);
    return body;
  }
  return { send, get, status: async (...request) => (await send(...request)).status };
}

/** Serves an example to the enclosing suite, on a database of its own. `site.plain` is an unprotected Knex on it. */
export function useExample(engine, example, options) {
  const site = {};
  before(async () => {
    const { url, config } = await engine.createDatabase();
    Object.assign(site, { url, plain: createKnex(config) }, await serve(example, { url, ...options }));
    Object.assign(site, clientOf(site.origin));
  });
  after(() => Promise.all([site.close?.(), site.plain?.destroy()]));
  return site;
}

/**
 * Runs what `npm start` runs. It resolves once the server listens, with its `origin`, or has given up, with its
 * exit `code`. The server ends with this process if `stop` is never called.
 */
export async function start(words = [], env = {}) {
  const child = fork(new URL('../../examples/start.mjs', import.meta.url), words, {
    env: { ...process.env, PORT: '0', DATABASE_URL: '', DECISION_LOG: '', ...env },
    execArgv: [],
    silent: true,
  });
  const exited = once(child, 'exit');
  const drained = Promise.all([once(child.stdout, 'end'), once(child.stderr, 'end')]);
  const run = { stdout: '', stderr: '' };
  run.stop = async () => {
    if (child.connected) child.disconnect();
    await Promise.all([exited, drained]);
  };
  child.stderr.on('data', (chunk) => (run.stderr += chunk));
  await new Promise((resolve) => {
    child.stdout.on('data', (chunk) => {
      run.origin = /(http:\S+)\n/.exec((run.stdout += chunk))?.[1];
      if (run.origin) resolve();
    });
    Promise.all([exited, drained]).then(([[code]]) => resolve((run.code = code)));
  });
  return run;
}

export const pick = (rows, ...keys) => rows.map((row) => Object.fromEntries(keys.map((key) => [key, row[key]])));
