import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { clients, onEach } from '../support/engines.mjs';
import { failure, refusal, useWorld } from '../support/world.mjs';

const USER = { id: 7 };
const rule = (table, where, extra) => ({
  fields: `${table}.*`,
  actions: ['read', 'insert', 'update', 'delete'],
  where,
  ...extra,
});

onEach('checks on the row as stored', (engine) => {
  const world = useWorld(engine);
  const run = (...statements) =>
    statements.reduce((done, sql) => done.then(() => world.plain.raw(sql)), Promise.resolve());
  const column = (table, name) => world.plain(table).orderBy(name).pluck(name);

  it('see defaults and generated columns', async () => {
    await run(
      'create table made (id int primary key, owner int default 7, n int, twice int generated always as (n * 2) stored)',
    );
    const { as } = world.protect([rule('made', 'owner = :user.id and twice < 10')]);
    await as(USER, 'insert into made (id, n) values (1, 4)');
    await refusal(as({ id: 8 }, 'insert into made (id, n) values (2, 4)'), 'WRITE_DENIED');
    await refusal(as(USER, 'insert into made (id, n) values (2, 5)'), 'WRITE_DENIED');
    await refusal(as(USER, 'update made set n = 5'), 'WRITE_DENIED');
    expect(await column('made', 'n')).to.eql([4]);
  });

  it('see what a trigger makes of the values', async () => {
    await run(
      'create table bent (id int primary key, owner int)',
      ...{
        mariadb: ['create trigger bend before insert on bent for each row set new.owner = new.owner + 1'],
        sqlite: [
          'create trigger bend after insert on bent begin update bent set owner = owner + 1 where id = new.id; end',
        ],
        postgres: [
          'create function bend() returns trigger language plpgsql as $$ begin new.owner := new.owner + 1; return new; end $$',
          'create trigger bend before insert on bent for each row execute function bend()',
        ],
      }[engine.kind],
    );
    const { as, knex } = world.protect([rule('bent', 'owner = :user.id')]);
    await refusal(as(USER, knex('bent').insert({ id: 1, owner: 7 })), 'WRITE_DENIED');
    await as(USER, knex('bent').insert({ id: 2, owner: 6 }));
    expect(await column('bent', 'id')).to.eql([2]);
  });

  it('find rows by awkward keys', async () => {
    await run(
      `create table odd (a varchar(20) not null, b bigint not null, n int, primary key (a, b))${engine.kind === 'sqlite' ? ' without rowid' : ''}`,
    );
    const { as, knex } = world.protect([rule('odd', 'n % 2 = 0')]);
    const rows = ["it's", 'a\\', 'why?', '😀,é', ''].map((a, index) => ({ a, b: `900719925474099${index + 3}`, n: 2 }));
    await as(USER, knex('odd').insert(rows));
    expect(await as(USER, knex('odd').increment('n', 2))).to.equal(5);
    await refusal(as(USER, knex('odd').where('a', 'why?').increment('n')), 'WRITE_DENIED');
    await refusal(as(USER, knex('odd').where('a', 'a\\').update({ a: "'); --", n: 1 })), 'WRITE_DENIED');
    expect(await column('odd', 'n')).to.eql([4, 4, 4, 4, 4]);
  });

  if (engine.kind === 'mariadb') {
    it('see values that the server cuts to size', async () => {
      await run('create table tiny (id int primary key, owner tinyint)');
      const { as, knex } = world.protect([rule('tiny', 'owner = :user.id')]);
      await refusal(as({ id: 300 }, knex('tiny').insert({ id: 1, owner: 300 }).onConflict().ignore()), 'WRITE_DENIED');
      expect(await column('tiny', 'id')).to.eql([]);
    });

    it('refuse a table that cannot roll back, or has no key, unless the values settle it', async () => {
      await run(
        'create table flat (id int primary key, owner int) engine = MyISAM',
        'create table keyless (owner int)',
      );
      const { as, knex } = world.protect([rule('flat', 'owner = :user.id'), rule('keyless', 'owner = :user.id')]);
      await refusal(as(USER, knex('flat').insert({ id: 1, owner: knex.raw('4 + 4') })), 'UNSUPPORTED_SQL', 'MyISAM');
      await refusal(as(USER, knex('keyless').insert({ owner: knex.raw('3 + 4') })), 'UNSUPPORTED_SQL', 'primary key');
      await as(USER, knex('flat').insert({ id: 2, owner: 7 }));
      expect([await column('flat', 'id'), await column('keyless', 'owner')]).to.eql([[2], []]);
    });

    it('hold in a transaction that DDL has ended behind the back of Knex', async () => {
      await run('create table ended (id int primary key, owner int)');
      const { as, knex, estrela } = world.protect([rule('ended', 'owner = :user.id')]);
      await knex.transaction(async (trx) => {
        await estrela.unrestricted('ddl', () => trx.raw('create table ending (id int)'));
        await refusal(as(USER, trx('ended').insert({ id: 1, owner: 8 })), 'WRITE_DENIED');
      });
      expect(await column('ended', 'id')).to.eql([]);
    });
  }

  if (engine.kind === 'sqlite') {
    it('know of a constraint that replaces', async () => {
      await run(
        'create table greedy (id integer primary key, owner int, tag text unique on conflict replace)',
        "insert into greedy values (1, 8, 'a'), (2, 7, 'b')",
      );
      const { as } = world.protect([rule('greedy', 'owner = :user.id')]);
      await refusal(as(USER, "insert into greedy values (3, 7, 'a')"), 'WRITE_DENIED');
      await refusal(as(USER, "update greedy set tag = 'a'"), 'UNSUPPORTED_SQL');
      await refusal(as(USER, 'update or replace greedy set id = 1'), 'UNSUPPORTED_SQL');
      await as(USER, "insert into greedy values (3, 7, 'b')");
      expect(await column('greedy', 'id')).to.eql([1, 3]);
    });
  }

  if (engine.kind === 'postgres') {
    it('keep unreadable columns out of a constraint error', async () => {
      await run('create table quoted (n int check (n > 0), secret text)', "insert into quoted values (1, 'hush')");
      const error = await failure(
        world.protect([{ fields: 'quoted.n', actions: 'update', allow: true }]).as(USER, 'update quoted set n = 0'),
      );
      expect(error.code).to.equal('23514');
      expect(JSON.stringify(error)).not.to.include('hush');
    });
  }
});

onEach(
  'a concurrent writer',
  (engine) => {
    const world = useWorld(engine, (plain) => plain.raw('create table docs (id int primary key, owner int, n int)'));
    beforeEach(async () => {
      await world.plain('docs').del();
      await world.plain('docs').insert({ id: 1, owner: 7, n: 0 });
    });
    const OWN_AND_SMALL = rule('docs', 'owner = :user.id', { check: 'owner = :user.id and n < 10' });
    const stored = async () => (await world.plain('docs').orderBy('id')).map(({ id, owner, n }) => [id, owner, n]);

    /** Has another connection change a row and commit only once `write` is waiting for its lock. */
    async function race(rival, write) {
      const waiting =
        engine.kind === 'postgres'
          ? "select 1 from pg_stat_activity where wait_event_type = 'Lock'"
          : 'select 1 from information_schema.innodb_lock_waits';
      const trx = await world.plain.transaction();
      await rival(trx('docs'));
      const outcome = write();
      outcome.catch(() => {});
      for (let rows = []; rows.length === 0;) {
        await sleep(110);
        const result = await world.plain.raw(waiting);
        rows = result.rows ?? result[0];
      }
      await trx.commit();
      return outcome;
    }

    it('cannot take a row away between the filter and the write', async () => {
      const { as, knex } = world.protect([OWN_AND_SMALL]);
      expect(
        await race(
          (docs) => docs.update({ owner: 8 }),
          () => as(USER, knex('docs').increment('n')),
        ),
      ).to.equal(0);
      expect(await stored()).to.eql([[1, 8, 0]]);
    });

    it('cannot push a value past the check', async () => {
      const { as, knex } = world.protect([OWN_AND_SMALL]);
      await refusal(
        race(
          (docs) => docs.update({ n: 9 }),
          () => as(USER, knex('docs').increment('n')),
        ),
        'WRITE_DENIED',
      );
      expect(await stored()).to.eql([[1, 7, 9]]);
    });

    it('cannot slip a row under an upsert', async () => {
      const { as, knex } = world.protect([OWN_AND_SMALL]);
      const upsert = () => as(USER, knex('docs').insert({ id: 2, owner: 7, n: 1 }).onConflict('id').merge());
      await refusal(
        race((docs) => docs.insert({ id: 2, owner: 8, n: 0 }), upsert),
        'WRITE_DENIED',
      );
      expect(await stored()).to.eql([
        [1, 7, 0],
        [2, 8, 0],
      ]);
    });
  },
  clients.filter(({ kind }) => kind !== 'sqlite'),
);

onEach(
  'a concurrent writer',
  (engine) => {
    const world = useWorld(engine, (plain) => plain.raw('create table docs (id int primary key, n int)'));

    it('is locked out between the write and its check', async () => {
      await world.plain('docs').insert({ id: 1, n: 0 });
      const { as, knex } = world.protect([rule('docs', 'n < 10')]);
      const rival = await world.connect().client.acquireRawConnection();
      rival.pragma('busy_timeout = 0');
      const attempts = [];
      knex.on('query', ({ sql }) => {
        if (!sql.includes('as shown')) return;
        expect(() => rival.exec('update docs set n = 5')).to.throw('locked');
        attempts.push(sql);
      });
      await refusal(as(USER, knex('docs').increment('n', 10)), 'WRITE_DENIED');
      rival.close();
      expect([attempts.length, await world.plain('docs').pluck('n')]).to.eql([1, [0]]);
    });
  },
  clients.filter(({ client }) => client === 'better-sqlite3'),
);
