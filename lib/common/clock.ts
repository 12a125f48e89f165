// The global of this name is a getter, which costs as much again as reading the clock.
import { performance } from 'node:perf_hooks';

let last = 0;

/** Milliseconds on a clock that never gives one time twice, so that it also tells which of two events came first. */
export function now(): number {
  return (last = Math.max(performance.now(), last + 0.0001));
}
