/** A worker that gives Estrela statements that it has not seen. */
import assert from 'node:assert/strict';
import { heapAfterCollection } from '../memory.mjs';
import { openDatabase } from './open.mjs';

const COLUMNS = ['e.eid', 'e.date', 'e.location', 'e.orgid', 'e.event', 'i.empid', 'u.id', 'u.name', 'u.dept'];

/** Each serial number makes another text: its bits choose the columns that have an alias, and it is part of those. */
function threeTableJoin(knex, serial) {
  return knex('events as e')
    .join('invitees as i', 'i.eid', 'e.eid')
    .join('users as u', 'u.id', 'i.empid')
    .select(
      COLUMNS.map((column, index) => ((serial * 173) & (1 << index) ? `${column} as c${index}_${serial}` : column)),
    )
    .where('e.location', 'room-1')
    .where('u.dept', 'HR')
    .orderBy('e.date')
    .limit(20);
}

export async function open(options) {
  const { knex, estrela } = await openDatabase(options);
  return {
    /** Times `explain`, which plans a statement and writes its decision but does not run it. */
    async plan(serials) {
      const times = [];
      for (const serial of serials) {
        const compiled = threeTableJoin(knex, serial).toSQL();
        const start = performance.now();
        const { outcome } = await estrela.explain({ user: { id: 4, dept: 'Sales' } }, { toSQL: () => compiled });
        times.push(performance.now() - start);
        assert.equal(outcome, 'restricted');
      }
      return times;
    },
    async runDistinct(from, to) {
      await estrela.runAs({ user: { id: 2 } }, async () => {
        for (let serial = from; serial < to; serial++)
          assert.equal((await knex('notes').where({ id: 1 }).select(`title as c${serial}`)).length, 1);
      });
    },
    heap: heapAfterCollection,
  };
}
