import { compare, median, WITH_CONTEXT } from '../compare.mjs';
import { CASES, QUERIES } from '../http/cases.mjs';
import { overHttp } from '../http/sides.mjs';
import { ratio, ratioRow, throughputRow, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';

const onMariaDb = (lab, cases) =>
  lab.matching(cases.map((each) => ({ ...each, engine: 'MariaDB', weight: each.heavy ? 2.5 : 1 })));

async function oneAtATime(lab, cases, plan) {
  const sides = await overHttp(lab, onMariaDb(lab, cases), { requests: ({ heavy }) => (heavy ? 1 : 10) });
  return compare(lab, { ...sides, ...plan });
}

export async function latency(lab) {
  const results = await oneAtATime(lab, QUERIES, { names: WITH_CONTEXT, sets: 3, warmUp: 2000, seconds: 2 });
  const rows = results.map((result) => ratioRow(result, { target: TARGETS.latency }));
  if (results.length < QUERIES.length) return { rows };
  const [usual, control] = ['estrela', 'control'].map((side) => results.map(({ sides }) => median(sides[side].ratios)));
  const cells = { Case: 'Median of Q1 to Q6', Ratio: ratio(median(usual)), Control: ratio(median(control)) };
  return { rows: [...rows, verdict(cells, TARGETS.usualLatency, median(usual), undefined, control)] };
}

export async function examples(lab) {
  const others = CASES.filter((each) => !QUERIES.includes(each));
  // The first case warms the processes up, and has to be a light one.
  const results = await oneAtATime(lab, [...others.slice(1), others[0]], { sets: 2, warmUp: 1000, seconds: 1.2 });
  return { rows: results.map((result) => ratioRow(result)) };
}

export async function throughput(lab) {
  const load = { concurrency: 10, requests: ({ heavy }) => (heavy ? 20 : 50) };
  const sides = await overHttp(lab, onMariaDb(lab, QUERIES), load);
  const results = await compare(lab, { ...sides, names: WITH_CONTEXT, sets: 3, warmUp: 400, seconds: 1.5 });
  return { rows: results.map((result) => throughputRow(result, TARGETS.throughput)) };
}
