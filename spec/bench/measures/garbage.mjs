import { withSides } from '../compare.mjs';
import { QUERIES } from '../http/cases.mjs';
import { overHttp } from '../http/sides.mjs';
import { progress } from '../progress.mjs';
import { count } from '../report/rows.mjs';
import { openRunner } from '../statements/sides.mjs';
import { onEngine } from './statements.mjs';

const BATCH = 100;

const STATEMENTS = [
  { label: 'Key lookup under an owner rule', workload: 'lookup' },
  { label: '100 rows through a post handler', workload: 'masked', parameters: { length: 100 } },
  { label: 'Insert, checked in the database', workload: 'insertLookedUp' },
];

/** The bytes that each call leaves for a full collection. A median of times does not show that rare pause. */
async function promotedRows(lab, { open, cases }) {
  if (cases.length === 0) return [];
  const turns = lab.quick ? 10 : 80;
  const repeat = async (side, each) => {
    for (let turn = 0; turn < turns; turn++) await side.time(each, turn);
  };
  return withSides({ names: ['baseline', 'estrela'], open, cases }, async (sides) => {
    const rows = [];
    for (const each of cases) {
      progress.step(each.label);
      const [inline, estrela] = await Promise.all(
        sides.map(async (side) => {
          await repeat(side, each);
          return `${count((await side.promotedDuring(() => repeat(side, each))) / (turns * BATCH))} B`;
        }),
      );
      rows.push({ cells: { Case: each.label, Inline: inline, Estrela: estrela } });
    }
    return rows;
  });
}

export async function garbage(lab) {
  const cases = await onEngine(
    lab,
    'MariaDB',
    STATEMENTS.map((each) => ({ ...each, batch: BATCH })),
  );
  const light = lab.matching(QUERIES.filter(({ heavy }) => !heavy).map((each) => ({ ...each, engine: 'MariaDB' })));
  return {
    rows: [
      ...(await promotedRows(lab, { cases, open: (side) => openRunner(lab, side) })),
      ...(await promotedRows(lab, await overHttp(lab, light, { requests: () => BATCH }))),
    ],
  };
}
