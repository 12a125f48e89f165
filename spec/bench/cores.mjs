/**
 * The cores of a virtual machine can differ in speed by half for seconds on end, and a thread stays on the one that it
 * last ran on. So every side is timed on one core, with the servers on the others. Without `taskset` nothing is pinned.
 */
import { spawnSync } from 'node:child_process';

const taskset = (...args) => spawnSync('taskset', ['-cp', ...args.map(String)], { encoding: 'utf8' }).stdout ?? '';

/** Those that this process may use, from a list such as `0,2-5`. */
const CORES = (
  taskset(process.pid)
    .match(/[\d,-]+(?=\s*$)/)?.[0]
    .split(',') ?? []
).flatMap((range) => {
  const [first, last = first] = range.split('-').map(Number);
  return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
});

/** Only the main thread moves, so the collector and the compiler keep every core. */
export function pinToLastCore(pid) {
  if (CORES.length > 1) taskset(CORES.at(-1), pid);
}

/** The processes that `start` makes inherit the other cores. */
export async function onOtherCores(start) {
  if (CORES.length < 2) return start();
  taskset(CORES.slice(0, -1), process.pid);
  try {
    return await start();
  } finally {
    taskset(CORES, process.pid);
  }
}
