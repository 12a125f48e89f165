import { expect } from 'chai';
import { onEach } from '../support/engines.mjs';
import { refusal, runAll, useWorld } from '../support/world.mjs';

const ALICE = { name: 'alice' };

onEach('what a check cannot see', (engine) => {
  const world = useWorld(engine, (knex) =>
    knex.schema.createTable('seats', (table) => [table.increments('id'), table.string('owner')]),
  );

  if (engine.kind === 'sqlite') {
    it('a write to a virtual table is refused, and reads and deletes are filtered', async () => {
      await runAll(
        world.plain,
        'create virtual table pages using fts5(owner, body)',
        "insert into pages (rowid, owner, body) values (-1, 'alice', 'one'), (1, 'bob', 'one')",
      );
      const { as, knex } = world.protect([
        { fields: 'pages.*', actions: ['read', 'insert', 'update', 'delete'], where: 'owner = :user.name' },
      ]);
      for (const write of [
        knex('pages').insert({ owner: 'bob' }),
        knex('pages').insert({ owner: 'alice' }),
        knex('pages').update({ owner: 'bob' }),
        "replace into pages (rowid, owner) values (1, 'alice')",
      ])
        await refusal(as(ALICE, write), 'UNSUPPORTED_SQL', 'virtual table');
      expect(await as(ALICE, "select owner from pages where pages match 'one'")).to.eql([{ owner: 'alice' }]);
      expect(await as(ALICE, knex('pages').del())).to.equal(1);
      expect(await world.plain('pages').pluck('owner')).to.eql(['bob']);
    });
    return;
  }

  /** Two transactions each take a seat, of which one is left. Returns how many are then taken. */
  async function race(isolationLevel) {
    await world.plain('seats').del();
    await world.plain('seats').insert([{ owner: 'alice' }, { owner: 'alice' }]);
    const { as, knex } = world.protect([
      { fields: 'seats.*', actions: 'insert', where: '(select count(*) from seats s where s.owner = :user.name) < 3' },
    ]);
    const transactions = [await knex.transaction({ isolationLevel }), await knex.transaction({ isolationLevel })];
    const inserts = transactions.map((trx) => as(ALICE, trx('seats').insert({ owner: 'alice' })));
    // On MariaDB one waits for the other's locks, so each has to commit by itself.
    if (engine.kind === 'postgres') await Promise.allSettled(inserts);
    await Promise.allSettled(
      transactions.map((trx, index) =>
        inserts[index]
          .then(
            () => trx.commit(),
            () => trx.rollback(),
          )
          .then(() => trx.executionPromise),
      ),
    );
    return (await world.plain('seats')).length;
  }

  it('a count of other rows holds against concurrent inserts when they are serializable', async () => {
    expect(await race('serializable')).to.equal(3);
    if (engine.kind === 'postgres')
      expect([await race('read committed'), await race('repeatable read')]).to.eql([4, 4]);
  });
});
