import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { useClock } from '../support/clock.mjs';
import { clients, onEach } from '../support/engines.mjs';
import { failure, refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const BY_COLUMN = { fields: ['things.id', 'things.owner'], allow: true };
const OWN = { fields: 'things.*', actions: ['insert'], where: 'owner = :user.id' };

/** Has each new row of `things` belong to someone else. */
const STEALING = {
  mariadb: ['create trigger steal before insert on things for each row set new.owner = 2'],
  postgres: [
    'create or replace function steal() returns trigger language plpgsql as $$ begin new.owner = 2; return new; end $$',
    'create trigger steal before insert on things for each row execute function steal()',
  ],
  sqlite: ['create trigger steal after insert on things begin update things set owner = 2 where id = new.id; end'],
};

onEach('a change that no statement runs into', (engine) => {
  const world = useWorld(engine);
  const clock = useClock();
  beforeEach(() =>
    runAll(
      world.plain,
      'drop table if exists things',
      'drop table if exists others',
      'create table things (id int primary key, owner int)',
      'insert into things values (1, 1)',
      'create table others (n int)',
    ),
  );
  const addTrigger = () => runAll(world.plain, ...STEALING[engine.kind]);
  const insert = (db, id) => db('things').insert({ id, owner: 1 });

  it('is seen by the first write after a minute, or after ready()', async () => {
    const [waiting, told] = [1, 2].map(() => world.protect([OWN]));
    for (const [index, { as, knex }] of [waiting, told].entries()) await as(USER, insert(knex, 2 + index));
    await addTrigger();
    await told.estrela.ready();
    await refusal(told.as(USER, insert(told.knex, 9)), 'WRITE_DENIED');
    clock.advance(60_001);
    await refusal(waiting.as(USER, insert(waiting.knex, 9)), 'WRITE_DENIED');
  });

  it('is seen by the refresh, though no statement uses its table', async () => {
    const { as, knex } = world.protect([BY_COLUMN, { fields: 'others.n', allow: true }]);
    const read = () => as(USER, knex('things').pluck('id')).catch((error) => error.code);
    expect(await read()).to.eql([1]);
    await world.plain.raw('alter table others rename column n to m');
    clock.advance(46_000);
    for (let turn = 0; turn < 400 && (await read()) !== 'INVALID_POLICY'; turn++) await sleep(10);
    expect(await read()).to.equal('INVALID_POLICY');
  });

  if (engine.kind !== 'mariadb') {
    it("is kept from other connections while it is one transaction's own, and undone with it", async () => {
      await addTrigger();
      const { as, knex, estrela } = world.protect([OWN, BY_COLUMN]);
      const trx = await knex.transaction();
      await estrela.unrestricted('a migration', () =>
        runAll(trx, `drop trigger steal${engine.kind === 'postgres' ? ' on things' : ''}`),
      );
      await as(USER, insert(trx, 5));
      // It is planned at once, and then waits for the table.
      const other = refusal(as(USER, insert(knex, 6)), 'WRITE_DENIED');
      await sleep(50);
      await trx.rollback();
      await other;
    });
  }
});

onEach(
  'a transaction that sees an old catalog',
  (engine) => {
    const world = useWorld(engine);
    const clock = useClock();
    beforeEach(() =>
      runAll(
        world.plain,
        'drop table if exists things',
        'create table things (id int primary key, owner int)',
        'insert into things values (1, 1)',
      ),
    );
    const addSecret = () => world.plain.raw("alter table things add secret text default 'hush'");

    async function begin(policies, max) {
      const guarded = world.protect(policies, { knex: { pool: { max } }, uncovered: 'error' });
      await guarded.as(USER, guarded.knex('things'));
      const trx = await guarded.knex.transaction({ isolationLevel: 'repeatable read' });
      await guarded.as(USER, trx.raw('select 1'));
      return { ...guarded, trx };
    }

    const READS = {
      '*': (db) => db('things'),
      'a stream': (db) => db('things').stream().toArray(),
      'a whole row': (db) => db.raw('select to_jsonb(t) from things t'),
    };
    for (const [name, read] of Object.entries(READS)) {
      for (const [max, code] of [
        [2, 'UNCOVERED'],
        [1, 'UNSUPPORTED_SQL'],
      ]) {
        it(`lets no new column out through ${name}, then or later, with a pool of ${max}`, async () => {
          const { as, knex, trx } = await begin([BY_COLUMN], max);
          await addSecret();
          await refusal(
            as(USER, () => read(trx)),
            code,
          ).finally(() => trx.commit());
          await refusal(
            as(USER, () => read(knex)),
            'UNCOVERED',
            'things.secret',
          );
        });
      }
    }

    it('does not hand it to other connections', async () => {
      const { as, knex, trx, estrela } = await begin([BY_COLUMN, OWN], 2);
      await runAll(world.plain, ...STEALING.postgres);
      await estrela.ready();
      // With the pool full, the unknown name is looked up in the transaction itself.
      const other = await knex.transaction();
      await failure(as(USER, trx('things').select('nope')));
      await refusal(as(USER, other('things').insert({ id: 2, owner: 1 })), 'WRITE_DENIED').finally(() =>
        Promise.all([trx.commit(), other.commit()]),
      );
    });

    it('checks its own writes as if there were a trigger, once it is a minute old', async () => {
      const { as, trx } = await begin([BY_COLUMN, OWN], 1);
      await runAll(world.plain, ...STEALING.postgres);
      clock.advance(60_001);
      await refusal(as(USER, trx('things').insert({ id: 2, owner: 1 })), 'WRITE_DENIED').finally(() => trx.commit());
    });
  },
  clients.filter(({ kind }) => kind === 'postgres'),
);
