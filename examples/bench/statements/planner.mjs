/** A worker that gives Estrela statements that it has not seen. */
import assert from 'node:assert/strict';
import { heapAfterCollection } from '../memory.mjs';
import { openDatabase } from './open.mjs';

const COLUMNS = ['e.eid', 'e.date', 'e.location', 'e.orgid', 'e.event', 'i.empid', 'u.id', 'u.name', 'u.dept'];
export const SHAPES = 2 ** COLUMNS.length;

/**
 * The parser's work is cached by shape, in which names do not count and the places of aliases do. The bits of `shape`
 * choose the columns with an alias, and `serial` makes the text new.
 */
function threeTableJoin(knex, shape, serial) {
  return knex('events as e')
    .join('invitees as i', 'i.eid', 'e.eid')
    .join('users as u', 'u.id', 'i.empid')
    .select(COLUMNS.map((column, index) => (shape & (1 << index) ? `${column} as c${index}_${serial}` : column)))
    .where('e.location', 'room-1')
    .where('u.dept', 'HR')
    .orderBy('e.date')
    .limit(20);
}

export async function open(options) {
  const { knex, estrela } = await openDatabase(options);
  return {
    /** Times `explain`, which plans a statement and writes its decision but does not run it. */
    async plan(statements) {
      const times = [];
      for (const { shape, serial } of statements) {
        const compiled = threeTableJoin(knex, shape, serial).toSQL();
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
