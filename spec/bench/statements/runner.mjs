/** A worker that runs workloads one statement at a time, with no HTTP around them. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { times } from '../../../examples/shared/fixtures.mjs';
import { withPeakHeap } from '../memory.mjs';
import { openDatabase } from './open.mjs';
import { ROW_SECURITY } from './row-security.mjs';
import { WORKLOADS } from './workloads.mjs';

/** What a careful engineer could do on better-sqlite3. On PostgreSQL a statement only needs a name. */
async function prepareOnce({ client }) {
  const connection = await client.acquireConnection();
  const [prepare, statements] = [connection.prepare.bind(connection), new Map()];
  connection.prepare = (sql) => statements.get(sql) ?? statements.set(sql, prepare(sql)).get(sql);
  await client.releaseConnection(connection);
}

export function open({ side, guarded, folder }) {
  const databases = new Map();
  const storage = new AsyncLocalStorage();

  /** Returns a function that runs the case's statement for one input. */
  async function prepare({ workload, url, policies, policyCount }) {
    const key = `${url} ${policyCount}`;
    if (!databases.has(key)) {
      databases.set(key, await openDatabase({ url, guarded, policies, policyCount, folder }));
      if (side === 'baseline-prepared' && url.startsWith('sqlite:')) await prepareOnce(databases.get(key).knex);
    }
    const { knex, estrela } = databases.get(key);
    const { bare, inline } = WORKLOADS[workload];
    if (side === 'explicit') return (input) => bare(estrela.as({ user: input.user, api: input.api }), input);
    if (side === 'baseline-prepared') return (input) => inline(knex, input).options({ name: workload });
    if (guarded) return (input) => estrela.runAs({ user: input.user, api: input.api }, () => bare(knex, input));
    if (side in ROW_SECURITY) return (input) => ROW_SECURITY[side](knex, input.user, (db) => bare(db, input));
    if (side === 'context') return (input) => storage.run(input, () => Promise.resolve(inline(knex, input)));
    return (input) => inline(knex, input);
  }
  const inputOf = (each, turn) => WORKLOADS[each.workload].input(turn, each.parameters);

  return {
    /** For the input's own user, and for another, to whom a check that works gives something else. */
    async answers(each) {
      const run = await prepare(each);
      const input = inputOf(each, 0);
      return [await run(input), await run({ ...input, user: { id: input.user.id + 1, teams: [] } })];
    },
    async time(each, turn) {
      const run = await prepare(each);
      const inputs = times(each.batch, (nth) => inputOf(each, turn * each.batch + nth - 1));
      const start = performance.now();
      for (const input of inputs) await run(input);
      return (performance.now() - start) / inputs.length;
    },
    async peakHeap(each, turn) {
      const [run, input] = [await prepare(each), inputOf(each, turn)];
      return (await withPeakHeap(() => run(input))).bytes;
    },
  };
}
