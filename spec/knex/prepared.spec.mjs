import { expect } from 'chai';
import { clients, onEach } from '../support/engines.mjs';
import { failure, runAll, useWorld } from '../support/world.mjs';

const [ANA, BEN] = [{ id: 1 }, { id: 2 }];

onEach(
  'prepared statements',
  (engine) => {
    const postgres = engine.kind === 'postgres';
    const world = useWorld(engine);
    beforeEach(() =>
      runAll(
        world.plain,
        'drop table if exists notes',
        'create table notes (id int primary key, owner int, n int)',
        'insert into notes values (1, 1, 10), (2, 2, 20)',
      ),
    );

    /** On one connection. `kept` tells how many statements have been prepared there: those alive, or on SQLite all. */
    async function guarded(options = { prepare: true }) {
      const made = world.protect([{ fields: '*', actions: ['read', 'update'], where: 'owner = :user.id' }], {
        ...options,
        knex: { pool: { min: 1, max: 1 } },
      });
      await made.estrela.ready();
      const connection = await made.knex.client.acquireConnection();
      await made.knex.client.releaseConnection(connection);
      let compiled = 0;
      const { prepare } = connection;
      if (!postgres) connection.prepare = (sql) => ((compiled += sql.includes('notes')), prepare.call(connection, sql));
      const kept = async () =>
        postgres ? (await connection.query('select 1 from pg_prepared_statements')).rowCount : compiled;
      return {
        ...made,
        connection,
        kept,
        read: (user, ...columns) => made.as(user, made.knex('notes').select(...columns)),
      };
    }

    it('are made once for all users, who each get their own rows', async () => {
      const { read, kept } = await guarded(postgres ? undefined : {});
      for (let turn = 0; turn < 8; turn++)
        expect([await read(ANA, 'n'), await read(BEN, 'n')]).to.eql([[{ n: 10 }], [{ n: 20 }]]);
      expect(await kept()).to.equal(1);
    });

    it(postgres ? 'are not made unless asked for' : 'can be turned off', async () => {
      const { read, kept } = await guarded(postgres ? {} : { prepare: false });
      await Promise.all([read(ANA, 'n'), read(BEN, 'n')]);
      expect(await kept()).to.equal(postgres ? 0 : 2);
    });

    it('are bounded for each connection', async () => {
      const { read, kept } = await guarded({ prepare: true, limits: { preparedStatements: 3 } });
      for (const name of 'abcdeae') expect(await read(ANA, `n as ${name}`)).to.eql([{ [name]: 10 }]);
      expect(await kept()).to.equal(postgres ? 3 : 6);
    });

    it('follow a column that another process adds or drops, in a transaction too', async () => {
      const { read, as, knex } = await guarded();
      await read(ANA);
      await world.plain.raw('alter table notes add more int default 7');
      expect(await read(ANA)).to.eql([{ id: 1, owner: 1, n: 10, more: 7 }]);
      await read(ANA);
      await world.plain.raw('alter table notes drop n');
      expect(await as(ANA, () => knex.transaction((trx) => trx('notes')))).to.eql([{ id: 1, owner: 1, more: 7 }]);
      expect(await read(ANA)).to.eql([{ id: 1, owner: 1, more: 7 }]);
    });

    it('fail as others do, and a write that fails is not done twice', async () => {
      const { as, knex } = await guarded();
      const move = (id) => as(ANA, knex('notes').update({ id, n: knex.raw('n + 1') }));
      expect([await move(3), (await failure(move(2))).code, await move(4)]).to.eql([
        1,
        (await failure(world.plain('notes').update({ id: 2 }))).code,
        1,
      ]);
      expect(await world.plain('notes').where('owner', 1).pluck('n')).to.eql([12]);
    });

    if (postgres) {
      for (const [before, first, after, value] of [
        ['int', 1, 'text', '007'],
        ['real', 1, 'float8', 1.23456789012],
        ['date', '2020-01-01', 'timestamp', new Date(2020, 0, 2, 10, 11)],
      ]) {
        it(`store and find a value whole after its column has gone from ${before} to ${after}`, async () => {
          await world.plain.raw(`alter table notes add z ${before}`);
          const { as, knex, kept } = await guarded();
          const storeAndFind = async (z) => {
            await as(ANA, knex('notes').update({ z }));
            return as(ANA, knex.with('found', knex('notes').where({ z })).from('found').pluck('id'));
          };
          expect([await storeAndFind(first), await kept()]).to.eql([[1], 2]);
          await world.plain.raw(`alter table notes alter z type ${after}`);
          expect([await storeAndFind(value), await world.plain('notes').where('id', 1).pluck('z')]).to.eql([
            [1],
            [value],
          ]);
        });
      }

      it('follow a change of type, and the loss of the session', async () => {
        const { as, knex, connection } = await guarded();
        const find = (n) => as(ANA, knex('notes').where({ n }).pluck('id'));
        await find(10);
        await runAll(world.plain, 'alter table notes alter n type bigint', 'update notes set n = 5000000000');
        expect(await find(5_000_000_000)).to.eql([1]);
        await find(10);
        await world.plain.raw('alter table notes alter n type text');
        expect(await find('5000000000')).to.eql([1]);
        await find('10');
        await connection.query('discard all');
        expect(await find('5000000000')).to.eql([1]);
      });
    } else {
      it('do not keep the options of one statement for the next', async () => {
        const { as, knex } = await guarded();
        const read = (options) => as(ANA, knex('notes').pluck('n').options(options));
        expect([await read({}), await read({ safeIntegers: true }), await read({})]).to.eql([[10], [10n], [10]]);
      });
    }
  },
  clients.filter(({ client }) => client === 'pg' || client === 'better-sqlite3'),
);
