import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { pinToLastCore } from './cores.mjs';

/**
 * V8 sizes the young generation by what a process did as it started, and each page of a larger one is slow when first
 * touched. So all sides get Node 20's largest.
 */
const YOUNG_HEAP = ['--min-semi-space-size=16', '--max-semi-space-size=16'];

/**
 * Runs `open(options)` of a module in a fresh process, whose methods `call` then reaches, one at a time.
 * Estrela's context slows every promise of its process, so a baseline that shared one would flatter it.
 */
export async function spawn(lab, module, options) {
  const profiling = lab.profile && options.guarded ? ['--cpu-prof', `--cpu-prof-dir=${lab.profile}`] : [];
  const child = fork(new URL('worker.mjs', import.meta.url), {
    execArgv: ['--expose-gc', ...YOUNG_HEAP, ...profiling],
  });
  const exited = once(child, 'exit');
  let pending;
  child.on('message', ({ value, error }) => (error ? pending.reject(new Error(error)) : pending.resolve(value)));
  child.on('exit', (code, signal) => pending?.reject(new Error(`A worker ended with ${signal ?? code}.`)));
  const call = (method, ...args) =>
    new Promise((resolve, reject) => {
      pending = { resolve, reject };
      child.send({ method, args });
    });
  async function promotedDuring(work) {
    await call('countPromoted');
    await work();
    return call('promoted');
  }
  async function close() {
    const loaded = await call('hasLoadedEstrela').finally(() => child.connected && child.disconnect());
    await exited;
    assert.equal(loaded, Boolean(options.guarded), 'Estrela must be loaded on its own side, and on no other.');
  }
  try {
    await call('open', module.href, options);
  } catch (error) {
    if (child.connected) child.disconnect();
    throw error;
  }
  return { call, promotedDuring, pin: () => pinToLastCore(child.pid), close };
}
