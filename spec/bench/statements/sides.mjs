import { GUARDED } from '../compare.mjs';
import { spawn } from '../spawn.mjs';
import { asReader, ROW_SECURITY } from './row-security.mjs';

/**
 * Opens a side for `compare`. A case is `{ workload, parameters, url, batch }`, with `policies` or `policyCount` if it
 * has its own. A sample is the time per statement of a batch. `overrides` changes every case on this side.
 */
export async function openRunner(lab, side, { guarded = GUARDED[side], ...overrides } = {}) {
  const worker = await spawn(lab, new URL('runner.mjs', import.meta.url), { side, guarded, folder: lab.folder });
  const remote = (method) => (each, turn) =>
    worker.call(method, { ...each, ...overrides, url: side in ROW_SECURITY ? asReader(each.url) : each.url }, turn);
  return { ...worker, answers: remote('answers'), time: remote('time'), peakHeap: remote('peakHeap') };
}
