/** A worker that has Estrela read a catalog. */
import assert from 'node:assert/strict';
import { times } from '../../../examples/shared/fixtures.mjs';
import { heapAfterCollection } from '../memory.mjs';
import { connect } from '../../../examples/shared/database.mjs';
import { protect } from 'knex-estrela';

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function open({ url, policies }) {
  const knex = await connect(url, { pool: { min: 10, max: 10 } });
  const fifty = (make) => Promise.all(times(50, make));
  await fifty(() => knex.raw('select 1'));
  const estrela = protect(knex, { policies });
  const db = estrela.as({ user: { id: 1 } });
  const refused = (error) => assert.equal(error.code, 'UNSUPPORTED_SQL');
  return {
    async measure() {
      const before = heapAfterCollection();
      const read = await timed(() => estrela.ready());
      const bytes = heapAfterCollection() - before;
      await fifty(() => db('t1').orderBy('id'));
      const known = await timed(() => fifty((index) => db('t1').select(`id as c${index}`).orderBy('id')));
      const unknown = await timed(() => fifty((index) => db('t1').orderBy(`nope${index}`).then(assert.fail, refused)));
      return { read, bytes, known, unknown };
    },
  };
}
