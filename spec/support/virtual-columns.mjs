import { expect } from 'chai';
import { firsts } from './company.mjs';
import { failure, rawRows, runAll } from './world.mjs';

/** Declares the tests of a virtual column that is 5 in the one visible row, and raises an error in the hidden one. */
export function virtualColumnTests(world, expression, more = []) {
  describe('a virtual column that raises an error on a hidden row', () => {
    before(() =>
      runAll(
        world.plain,
        'create table items (id int primary key, body varchar(20), seen int)',
        "insert into items values (1, '5', 0), (2, '1000 secrets', 0)",
        `alter table items add n int generated always as (${expression}) virtual`,
        'create table readers (item int, who int, n int)',
        'insert into readers values (1, 1, 5), (2, 2, 5)',
      ),
    );
    const guarded = () =>
      world.protect([
        {
          fields: 'items.*',
          actions: ['read', 'update'],
          where: 'id + 0 in (select item from readers where who = :user.id) or seen < 0',
        },
        { fields: 'readers.*', allow: true },
      ]);

    it('does so unprotected', () => failure(rawRows(world.plain, 'select id from items where n = 5')));

    for (const sql of [
      'select id from items where n = 5',
      'select id from items where n is not null order by n',
      'select id from (select id, n as k from items) d where k = 5',
      'select distinct id from items join readers r on r.n = items.n',
      'select distinct id from items join readers using (n)',
      'select distinct id from readers natural join items',
      'select item from readers where who = 1 and n in (select n from items)',
      'select min(id) from items group by n having n = 5',
      ...more,
    ]) {
      it(`does not in ${sql}`, async () => expect(firsts(await guarded().as({ id: 1 }, sql))).to.eql([1]));
    }

    it('nor in an update', async () => {
      const { as, knex } = guarded();
      expect(await as({ id: 1 }, knex('items').where('n', 5).increment('seen'))).to.equal(1);
    });
  });
}
