import { compare, median, WITH_CONTEXT } from '../compare.mjs';
import { CASES, QUERIES } from '../http/cases.mjs';
import { overHttp } from '../http/sides.mjs';
import { ratio, ratioRow, throughputRow, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';

const onMariaDb = (lab, cases) =>
  lab.matching(cases.map((each) => ({ ...each, engine: 'MariaDB', weight: each.heavy ? 2.5 : 1 })));

export async function latency(lab) {
  const sides = await overHttp(lab, onMariaDb(lab, CASES), { requests: ({ heavy }) => (heavy ? 1 : 10) });
  const results = await compare(lab, { ...sides, names: WITH_CONTEXT, sets: 3, warmUp: 500, seconds: 2 });
  const isQuery = ({ label }) => QUERIES.some((each) => each.label === label);
  const rows = results.map((result) => ratioRow(result, { target: isQuery(result) ? TARGETS.latency : undefined }));
  const queries = results.filter(isQuery);
  if (queries.length < QUERIES.length) return { rows };
  const [usual, control] = ['estrela', 'control'].map((side) => queries.map(({ sides }) => median(sides[side].ratios)));
  const cells = { Case: 'Median of Q1 to Q6', Ratio: ratio(median(usual)), Control: ratio(median(control)) };
  return {
    rows: rows.toSpliced(QUERIES.length, 0, verdict(cells, TARGETS.usualLatency, median(usual), undefined, control)),
  };
}

export async function throughput(lab) {
  const load = { concurrency: 10, requests: ({ heavy }) => (heavy ? 20 : 50) };
  const sides = await overHttp(lab, onMariaDb(lab, QUERIES), load);
  const results = await compare(lab, { ...sides, names: WITH_CONTEXT, sets: 3, warmUp: 60, seconds: 1.5 });
  return { rows: results.map((result) => throughputRow(result, TARGETS.throughput)) };
}
