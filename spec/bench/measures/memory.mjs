import assert from 'node:assert/strict';
import { median, withSides } from '../compare.mjs';
import { progress } from '../progress.mjs';
import { count, duration, megabytes, ratio, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';
import { spawn } from '../spawn.mjs';
import { openRunner } from '../statements/sides.mjs';
import * as workbench from '../statements/workbench.mjs';
import { onEngine } from './statements.mjs';

const worker = (lab, name, options) =>
  spawn(lab, new URL(`../statements/${name}.mjs`, import.meta.url), { folder: lab.folder, ...options });

export async function heap(lab) {
  const total = lab.large(1_000_000);
  const url = await lab.database('SQLite', workbench, { notes: 10 });
  const { call, close } = await worker(lab, 'planner', { url, guarded: true });
  const marks = [0, total / 100, total / 10, total / 2, total];
  const heaps = [];
  for (let done = 0; done <= total; done += total / 100) {
    progress.step(`${count(done)} of ${count(total)} statements`);
    if (marks.includes(done)) heaps.push(await call('heap'));
    if (done < total) await call('runDistinct', done, done + total / 100);
  }
  await close();
  const growth = heaps[4] / heaps[2];
  return {
    rows: marks.map((mark, index) => {
      const last = mark === total;
      const cells = {
        'Distinct statements': count(mark),
        Heap: megabytes(heaps[index]),
        [`Against ${count(marks[2])}`]: last ? ratio(growth) : '',
      };
      return verdict(cells, last ? TARGETS.heap : undefined, growth);
    }),
  };
}

export async function stream(lab) {
  const notes = lab.large(1_000_000);
  const cases = ['MariaDB', 'PostgreSQL'].flatMap((engine) =>
    [notes / 10, notes].map((length) => ({ engine, length, label: `${count(length)} masked rows` })),
  );
  const rows = [];
  for (const { engine, length, label } of lab.matching(cases)) {
    const url = await lab.database(engine, workbench, { notes });
    const runs = [];
    for (const guarded of [false, true]) {
      progress.step(`${engine}, ${label}`);
      const { call, close } = await worker(lab, 'streamer', { url, guarded });
      runs.push(await call('stream', length));
      await close();
    }
    const [inline, estrela] = runs;
    assert.equal(inline.value.count, length);
    assert.deepEqual(estrela.value, inline.value, `"${label}": estrela streams other rows.`);
    const cells = {
      Case: label,
      Engine: engine,
      'Peak heap, inline': megabytes(inline.bytes),
      'Peak heap, Estrela': megabytes(estrela.bytes),
      'Time, inline': duration(inline.ms),
      'Time, Estrela': duration(estrela.ms),
    };
    rows.push({ cells });
  }
  return { rows };
}

const FORMS = { longList: 'One list', longCondition: 'A chain of "or"', longInsert: 'A checked insert' };

export async function size(lab) {
  const given = Object.entries(FORMS).flatMap(([workload, label]) =>
    [650, 6500, 65_000].map((length) => ({ label, workload, parameters: { length }, batch: 1 })),
  );
  const cases = await onEngine(lab, 'MariaDB', given);
  if (cases.length === 0) return { rows: [] };
  const repeats = lab.quick ? 1 : 3;
  const rows = [];
  await withSides({ names: ['baseline', 'estrela'], open: (side) => openRunner(lab, side), cases }, async (sides) => {
    let previous;
    for (const each of cases) {
      const { length } = each.parameters;
      progress.step(`${each.label}, ${count(length)} bindings`);
      const [samples, peaks] = [[[], []], []];
      // Turn 0 has been seen, when the answers were compared.
      for (let turn = 1; turn <= repeats; turn++)
        for (const side of turn % 2 ? [1, 0] : [0, 1]) samples[side].push(await sides[side].time(each, turn));
      for (const side of sides) peaks.push(await side.peakHeap(each, repeats + 1));
      const [inline, estrela] = samples.map(median);
      const growth = previous?.label === each.label ? estrela / previous.estrela : undefined;
      previous = { label: each.label, estrela };
      const cells = {
        Case: each.label,
        Bindings: count(length),
        Inline: duration(inline),
        Estrela: duration(estrela),
        'Peak heap, inline': megabytes(peaks[0]),
        'Peak heap, Estrela': megabytes(peaks[1]),
        "Growth of Estrela's time": growth?.toFixed(1) ?? '',
      };
      rows.push(verdict(cells, growth && TARGETS.linear, growth));
    }
  });
  return { rows };
}
