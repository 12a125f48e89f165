import { loadExample } from '../../../examples/shared/examples.mjs';
import { times } from '../../../examples/shared/fixtures.mjs';
import { median } from '../compare.mjs';
import { progress } from '../progress.mjs';
import { duration, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';
import { spawn } from '../spawn.mjs';

const WARM_UP = 100;
const SAMPLES = 300;

const statements = (count, from) => times(count, (index) => from + index);

/** In the order in which one process gets them. */
const STAGES = [
  { label: 'The first statement of a process', serials: [0] },
  { label: `A new text, among its next ${WARM_UP}`, target: TARGETS.cold, serials: statements(WARM_UP, 0) },
  { label: 'A new text after that', target: TARGETS.cold, serials: statements(SAMPLES, WARM_UP) },
  { label: 'A text seen before', serials: statements(SAMPLES, WARM_UP) },
];

export async function cold(lab) {
  const intranet = await loadExample('intranet');
  const options = { url: await lab.database('MariaDB', intranet), guarded: true, policies: intranet.policies.href };
  const samples = STAGES.map(() => []);
  const processes = lab.quick ? 1 : 5;
  for (let turn = 1; turn <= processes; turn++) {
    progress.step(`process ${turn}/${processes}`);
    const worker = await spawn(lab, new URL('../statements/planner.mjs', import.meta.url), options);
    for (const [index, { serials }] of STAGES.entries()) samples[index].push(...(await worker.call('plan', serials)));
    await worker.close();
  }
  const rows = STAGES.map(({ label, target }, index) => {
    const sorted = samples[index].toSorted((a, b) => a - b);
    const cells = {
      Case: label,
      Median: duration(median(sorted)),
      '95th percentile': duration(sorted[Math.floor(0.95 * sorted.length)]),
    };
    return verdict(cells, target, median(sorted));
  });
  return { rows };
}
