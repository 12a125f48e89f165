import assert from 'node:assert/strict';
import { progress } from './progress.mjs';

/** `control` is a second copy of `baseline`, so its ratio is what noise alone produces. */
export const SIDES = ['baseline', 'estrela', 'control'];

/**
 * `context` is the baseline inside an `AsyncLocalStorage`, which any library that knows the current user needs.
 * `explicit` is Estrela without one.
 */
export const WITH_CONTEXT = [...SIDES, 'context', 'explicit'];

/** The options of `protect` on the sides that load Estrela. */
export const GUARDED = { estrela: {}, explicit: { context: 'explicit' }, prepared: { prepare: true } };

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A figure whose control is further from 1 than this decides nothing. */
export const isSteady = (control) => Math.abs(median(control) - 1) <= 0.03;

/** Opens each side in a fresh process, makes sure that they agree on every case, and hands them to `work`. */
export async function withSides({ names = SIDES, open, cases }, work = () => {}) {
  const opened = await Promise.allSettled(names.map((name) => open(name)));
  const sides = opened.flatMap(({ value }) => value ?? []);
  try {
    for (const { status, reason } of opened) if (status === 'rejected') throw reason;
    for (const each of cases) {
      const expected = await sides[0].answers(each);
      for (const [index, side] of [...sides.entries()].slice(1))
        assert.deepEqual(await side.answers(each), expected, `"${each.label}": ${names[index]} answers differently.`);
    }
    return await work(sides);
  } finally {
    await Promise.all(sides.map((side) => side.close()));
  }
}

/**
 * Times the sides in turn until the time is up, and returns a list of their times for each round. The order rotates
 * one way and then the other, so that each side has every place equally often and none runs twice in a row. Each such
 * cycle starts one side later, or the first would always wait least for its turn and find the caches warmest.
 */
async function interleave(sides, each, seconds) {
  const rounds = [];
  const end = performance.now() + 1000 * seconds;
  const cycle = 2 * sides.length;
  while (rounds.length === 0 || rounds.length % cycle !== 0 || performance.now() < end) {
    const round = rounds.length;
    const direction = round % cycle < sides.length ? 1 : sides.length - 1;
    const turn = Math.floor(round / cycle);
    const order = sides.map((_, place) => (turn + direction * (place + round)) % sides.length);
    const times = [];
    for (const index of order) times[index] = await sides[index].time(each, turn);
    rounds.push(times);
  }
  return rounds;
}

/** V8 optimises by the number of calls, and is done after some 40,000 statements, so this counts turns. The limit in time is for a slow first case. */
async function warm(sides, each, turns) {
  const end = performance.now() + 25_000;
  for (let turn = 0; turn < turns && performance.now() < end; turn++)
    await Promise.all(sides.map((side) => side.time(each, turn)));
}

/**
 * Measures each case on `sets` sets of fresh processes, since one process can stay a few percent faster than its twin.
 * A case whose control is off gets more sets, up to twice as many.
 * A side is `{ answers(case), time(case, turn), close() }`. `warmUp` is the turns that a set takes at its first
 * case before anything counts, and `seconds` what it then spends on each, times the case's `weight`.
 *
 * Each case comes back with, for every side, its median time in `ms`, and in `ratios` the median ratio to the baseline
 * of each set.
 */
export async function compare(lab, { names = SIDES, open, cases, sets, warmUp, seconds }) {
  if (cases.length === 0) return [];
  const [count, pace] = lab.quick ? [1, 0.5] : [sets, 1];
  const samples = cases.map(() => []);
  const ratiosOf = (index, side) =>
    samples[index].map((rounds) => median(rounds.map((times) => times[side] / times[0])));
  for (let set = 1; set <= (lab.quick ? 1 : 2 * count); set++) {
    const wanted = cases.filter((_, index) => set <= count || !isSteady(ratiosOf(index, names.indexOf('control'))));
    if (wanted.length === 0) break;
    const step = (text) => progress.step(`${cases[0].engine}, processes ${set}/${count}, ${text}`);
    step('comparing the answers');
    await withSides({ names, open, cases: wanted }, async (sides) => {
      step('warming up');
      await warm(sides, cases[0], warmUp);
      for (const side of sides) side.pin?.();
      for (const each of wanted) {
        step(each.label);
        const rounds = await interleave(sides, each, seconds * pace * (each.weight ?? 1));
        // The first quarter warms up what is particular to this case.
        samples[cases.indexOf(each)].push(rounds.slice(Math.floor(rounds.length / 4)));
      }
    });
  }
  return cases.map((each, index) => {
    const figures = (side) => ({
      ms: median(samples[index].flat().map((times) => times[side])),
      ratios: ratiosOf(index, side),
    });
    return { ...each, sides: Object.fromEntries(names.map((name, side) => [name, figures(side)])) };
  });
}
