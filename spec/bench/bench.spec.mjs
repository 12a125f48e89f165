import { expect } from 'chai';
import { compare, withSides } from './compare.mjs';
import { CASES } from './http/cases.mjs';
import { overHttp } from './http/sides.mjs';
import { Lab, withKnex } from './lab.mjs';
import { ratioRow, throughputRow } from './report/rows.mjs';
import { summaryOf } from './report/tables.mjs';
import { TARGETS } from './report/targets.mjs';
import * as projects from './statements/projects.mjs';
import { openRunner } from './statements/sides.mjs';
import * as workbench from './statements/workbench.mjs';
import { WORKLOADS } from './statements/workloads.mjs';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { failure } from '../support/world.mjs';

const intranet = await loadExample('intranet');
const names = ['baseline', 'estrela'];

async function expectEqualAnswers({ open, cases }) {
  await withSides({ names, open, cases }, async ([inline, estrela]) => {
    for (const each of cases) {
      const answers = await estrela.answers(each);
      expect(answers, each.label).to.eql(await inline.answers(each));
      // Sides that gave everyone the same would agree without checking anything. Only the case counts are public.
      const distinct = new Set(answers.map((answer) => JSON.stringify(answer?.hash ?? answer)));
      if (each.path !== '/diseases') expect(distinct.size, each.label).to.be.above(1);
    }
  });
}

onEach(
  "the benchmark's sides",
  (engine) => {
    let lab;
    before(() => {
      lab = Object.assign(new Lab(), { create: async () => (await engine.createDatabase()).url });
    });
    after(() => lab.close());

    if (engine.kind === 'mariadb') {
      it('give equal responses over HTTP', async () => {
        const routes = new Map(CASES.map((each) => [each.app + each.path, { ...each, size: undefined }]));
        await expectEqualAnswers(await overHttp(lab, [...routes.values()]));
      });
    }

    it('give equal results for each statement', async () => {
      const url = await lab.database(engine.kind, workbench, { notes: 1100 });
      await withKnex(url, (knex) => workbench.fillWide(knex, 5));
      const invited = { url: await lab.database(engine.kind, intranet), policies: intranet.policies.href };
      const size = { comments: 10_000 };
      const rules = {
        url: await lab.database(engine.kind, projects, size),
        policies: projects.policies.href,
        parameters: size,
      };
      const elsewhere = { invited, chain: rules, chainByKey: rules, roles: rules, costs: rules };
      const cases = Object.keys(WORKLOADS).map((workload) => ({
        label: workload,
        workload,
        parameters: { notes: 1100, users: 30, width: 10, length: 30 },
        ...(elsewhere[workload] ?? { url }),
      }));
      await expectEqualAnswers({ cases, open: (side) => openRunner(lab, side) });
    });
  },
  engines,
);

describe("the benchmark's comparison", () => {
  const plan = { cases: [{ label: 'a case' }], sets: 3, warmUp: 1, seconds: 0 };
  const sideThat = (answer, ms) => ({ answers: () => answer, time: () => ms, close() {} });

  it('times nothing when the sides disagree', async () => {
    const error = await failure(compare({}, { ...plan, open: (side) => sideThat(side === 'estrela', 1) }));
    expect(error.message).to.include('"a case": estrela answers differently');
  });

  it('runs longer while the control is off, and then decides nothing', async () => {
    const ms = { baseline: 4, estrela: 4, control: 5 };
    const [result] = await compare({}, { ...plan, open: (side) => sideThat(true, ms[side]) });
    expect(result.sides.control.ratios).to.have.length(6);
    expect(ratioRow(result, { target: TARGETS.latency }).cells.Result).to.equal('undecided');
  });

  it('gives ratios to the baseline, and reports a miss', async () => {
    const ms = { baseline: 4, estrela: 5, control: 4 };
    const [result] = await compare({}, { ...plan, open: (side) => sideThat(true, ms[side]) });
    expect(result.sides.estrela).to.eql({ ms: 5, ratios: [1.25, 1.25, 1.25] });
    const rows = [
      ratioRow(result, { target: TARGETS.latency }),
      throughputRow(result, TARGETS.throughput),
      ratioRow(result, { target: TARGETS.insert }),
    ];
    expect(summaryOf([{ rows }]).map(({ cells }) => [cells.Measured, cells.Result])).to.eql([
      ['1.250', '**missed**'],
      ['0.800', '**missed**'],
      ['1.250', 'met'],
    ]);
  });
});
