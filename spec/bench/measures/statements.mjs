import { loadExample } from '../../../examples/shared/examples.mjs';
import { compare, median, WITH_CONTEXT } from '../compare.mjs';
import { INTRANET } from '../http/cases.mjs';
import { ENGINES, withKnex } from '../lab.mjs';
import { count, duration, ratio, ratioRow, spread, verdict } from '../report/rows.mjs';
import { TARGETS } from '../report/targets.mjs';
import * as projects from '../statements/projects.mjs';
import { enableRowSecurity, ROW_SECURITY } from '../statements/row-security.mjs';
import { openRunner } from '../statements/sides.mjs';
import * as workbench from '../statements/workbench.mjs';

const intranet = await loadExample('intranet');
const LOOKUP = { label: 'Key lookup under an owner rule', workload: 'lookup' };

/** Keeps the cases that the run asks for, and gives each its database. Its sizes are parameters of the workload too. */
export async function onEngine(lab, engine, given) {
  const cases = [];
  for (const { data = workbench, size = data.size, ...each } of lab.matching(
    given.map((each) => ({ ...each, engine })),
  )) {
    const url = await lab.database(engine, data, size);
    cases.push({ batch: 20, ...each, url, policies: data.policies?.href, parameters: { ...size, ...each.parameters } });
  }
  return cases;
}

const against = (lab, cases, plan) => compare(lab, { cases, open: (side) => openRunner(lab, side), ...plan });

export async function reads(lab) {
  const rows = [];
  for (const engine of ENGINES) {
    const invited = { label: 'Events I am invited to', workload: 'invited', data: intranet, size: INTRANET };
    const cases = await onEngine(lab, engine, [{ ...LOOKUP, batch: 100 }, invited]);
    const peers = engine === 'PostgreSQL' ? Object.keys(ROW_SECURITY) : [];
    if (peers.length > 0) for (const { url } of cases) await withKnex(url, enableRowSecurity);
    const preparing = { MariaDB: [], PostgreSQL: ['baseline-prepared', 'prepared'], SQLite: ['baseline-prepared'] }[
      engine
    ];
    // The peers are slower, and would otherwise take the others' share of the time.
    const plan = {
      names: [...WITH_CONTEXT, ...preparing, ...peers],
      sets: 3,
      warmUp: 450,
      seconds: peers.length > 0 ? 3 : 1.5,
    };
    for (const result of await against(lab, cases, plan)) {
      const { label, sides } = result;
      const peer = (name) => (sides[name] ? ratio(median(sides[name].ratios)) : '');
      const more = {
        'Inline, prepared': peer('baseline-prepared'),
        'RLS, transaction': peer('rls-transaction'),
        'RLS, session': peer('rls-session'),
      };
      rows.push(ratioRow(result, { target: engine === 'SQLite' ? TARGETS.readOnSqlite : TARGETS.read, engine, more }));
      if (!sides.prepared) continue;
      const prepared = {
        label: `${label}, with prepare`,
        sides: { baseline: sides.baseline, control: sides.control, estrela: sides.prepared },
      };
      rows.push(
        ratioRow(prepared, {
          target: TARGETS.preparedRead,
          engine,
          more: { 'Inline, prepared': more['Inline, prepared'] },
        }),
      );
    }
  }
  return { rows };
}

export async function writes(lab) {
  const rows = [];
  for (const engine of ENGINES) {
    const cases = await onEngine(lab, engine, [
      { label: 'Insert, checked on its values', workload: 'insertLiteral' },
      { label: 'Insert, checked in the database', workload: 'insertLookedUp' },
      { label: 'Update of an own row', workload: 'update' },
    ]);
    for (const result of await against(lab, cases, { sets: 3, warmUp: 1000, seconds: 0.8 }))
      rows.push(
        ratioRow(result, { engine, target: result.workload === 'insertLookedUp' ? TARGETS.insert : undefined }),
      );
  }
  return { rows };
}

export async function rules(lab) {
  const rows = [];
  for (const engine of ENGINES) {
    const cases = await onEngine(
      lab,
      engine,
      [
        { label: 'One comment by its key, through the chain', workload: 'chainByKey' },
        { label: '1,000 comments through a chain of three', workload: 'chain', batch: 2, target: TARGETS.rules },
        { label: '200 to 300 tasks under five alternatives', workload: 'roles', batch: 3, target: TARGETS.rules },
        { label: '10,000 rows with a masked column', workload: 'costs', batch: 1, target: TARGETS.rules },
      ].map((each) => ({ ...each, data: projects })),
    );
    for (const result of await against(lab, cases, { sets: 3, warmUp: 2000, seconds: 2.5 }))
      rows.push(ratioRow(result, { engine, target: result.target }));
  }
  return { rows };
}

/** Estrela against itself, on SQLite, where the database's share of the time is smallest. */
export async function registry(lab) {
  const cases = await onEngine(lab, 'SQLite', [{ ...LOOKUP, batch: 100 }]);
  const open = (side) => openRunner(lab, side, { guarded: true, policyCount: side === 'estrela' ? 1000 : 10 });
  const results = await compare(lab, { cases, open, sets: 3, warmUp: 400, seconds: 1 });
  return {
    rows: results.map(({ label, sides: { baseline, estrela, control } }) => {
      const noise = Math.max(...control.ratios.map((each) => Math.abs(each - 1)));
      const cells = {
        Case: label,
        '10 policies': duration(baseline.ms),
        '1,000 policies': duration(estrela.ms),
        Ratio: spread(estrela.ratios),
        Control: spread(control.ratios),
      };
      return verdict(cells, TARGETS.registry, median(estrela.ratios), 1 + noise);
    }),
  };
}

export async function complexity(lab) {
  const widths = workbench.WIDTHS.map((width) => ({
    label: `${width} of 100 columns`,
    workload: 'wide',
    parameters: { width },
    batch: 1,
  }));
  const cases = await onEngine(lab, 'MariaDB', widths);
  if (cases.length > 0) await withKnex(cases[0].url, (knex) => workbench.fillWide(knex, lab.large(100_000)));
  return {
    rows: (await against(lab, cases, { sets: 2, warmUp: 10, seconds: 1.5 })).map((result) => ratioRow(result)),
  };
}

export async function tenfold(lab) {
  const pair = (usual, make) => [usual, 10 * usual].map((amount) => make(amount, count(amount)));
  const ofLength = (length, label, workload) => ({ label, workload, parameters: { length }, batch: 2 });
  const cases = await onEngine(lab, 'MariaDB', [
    ...pair(lab.large(100_000), (notes, n) => ({
      ...LOOKUP,
      label: `Key lookup, ${n} rows in the table`,
      size: { notes },
    })),
    ...pair(1000, (policyCount, n) => ({ ...LOOKUP, label: `Key lookup, ${n} policies`, policyCount })),
    ...pair(1000, (length, n) => ofLength(length, `${n} masked rows in the result`, 'masked')),
    ...pair(100, (length, n) => ofLength(length, `A list of ${n} in the statement`, 'statementList')),
    ...pair(100, (length, n) => ofLength(length, `A list of ${n} in the policy`, 'policyList')),
  ]);
  return {
    rows: (await against(lab, cases, { sets: 2, warmUp: 200, seconds: 0.8 })).map((result) => ratioRow(result)),
  };
}
