/**
 * Lets the enclosing suite make time pass: `performance.now()` jumps, and the long timers that have been set since the
 * test began fire if they are due. The clock stays ahead afterwards, as it must not run backwards.
 */
export function useClock() {
  const { setTimeout: original } = globalThis;
  let timers = [];
  beforeEach(() => {
    globalThis.setTimeout = (callback, delay, ...rest) => {
      const timer = original(callback, delay, ...rest);
      // Past the pool's and Mocha's own.
      if (delay > 30_000 && delay < 60_000) timers.push({ timer, callback, due: performance.now() + delay });
      return timer;
    };
  });
  afterEach(() => {
    globalThis.setTimeout = original;
    timers = [];
  });
  return {
    advance(milliseconds) {
      const now = performance.now.bind(performance);
      performance.now = () => now() + milliseconds;
      const due = timers.filter((each) => each.due <= performance.now());
      timers = timers.filter((each) => !due.includes(each));
      for (const { timer, callback } of due) {
        clearTimeout(timer);
        original(callback, 0);
      }
    },
  };
}
