import { loadExample } from '../../shared/examples.mjs';
import { times } from '../../shared/fixtures.mjs';
import { median } from '../compare.mjs';
import { progress } from '../progress.mjs';
import { duration, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';
import { spawn } from '../spawn.mjs';
import { SHAPES } from '../statements/planner.mjs';

const WARM_UP = 100;
const SAMPLES = 300;

/** An odd step visits each shape once, and mixes those with few aliases and those with many. */
const shapeAt = (index) => (index * 173) % SHAPES;
const measured = (make) => times(SAMPLES, (index) => make(WARM_UP + index));

/** In the order in which one process gets them. */
const STAGES = [
  { label: 'The first statement of a process', statements: [{ shape: 0, serial: 0 }] },
  { statements: times(WARM_UP, (index) => ({ shape: shapeAt(index), serial: 0 })) },
  {
    label: 'A shape never seen',
    target: TARGETS.cold,
    statements: measured((index) => ({ shape: shapeAt(index), serial: 0 })),
  },
  {
    label: 'A new text of a known shape',
    target: TARGETS.cold,
    statements: measured((index) => ({ shape: shapeAt(index), serial: 1 })),
  },
  { label: 'A text seen before', statements: measured((index) => ({ shape: shapeAt(index), serial: 1 })) },
];

export async function cold(lab) {
  const intranet = await loadExample('intranet');
  const options = { url: await lab.database('MariaDB', intranet), guarded: true, policies: intranet.policies.href };
  const samples = STAGES.map(() => []);
  const processes = lab.quick ? 1 : 5;
  for (let turn = 1; turn <= processes; turn++) {
    progress.step(`process ${turn}/${processes}`);
    const worker = await spawn(lab, new URL('../statements/planner.mjs', import.meta.url), options);
    for (const [index, { statements }] of STAGES.entries())
      samples[index].push(...(await worker.call('plan', statements)));
    await worker.close();
  }
  const rows = STAGES.flatMap(({ label, target }, index) => {
    const sorted = samples[index].toSorted((a, b) => a - b);
    const cells = {
      Case: label,
      Median: duration(median(sorted)),
      '95th percentile': duration(sorted[Math.floor(0.95 * sorted.length)]),
    };
    return label ? [verdict(cells, target, median(sorted))] : [];
  });
  return { rows };
}
