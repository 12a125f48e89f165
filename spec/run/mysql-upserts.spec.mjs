import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { failure, refusal, runAll, sentDuring, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const ROWS = [
  { id: 1, code: 'a', owner: 1, state: 'open', n: 1 },
  { id: 2, code: 'b', owner: 1, state: 'open', n: 1 },
  { id: 3, code: 'c', owner: 2, state: 'open', n: 1 },
];
// The two checks differ, and no value settles either.
const POLICIES = [
  { actions: 'read', fields: 'items.*', where: 'owner = :user.id' },
  { actions: 'insert', fields: 'items.*', allow: true, check: "owner + 0 = :user.id and state = 'new'" },
  { actions: 'update', fields: 'items.*', where: 'owner = :user.id', check: 'owner + 0 = :user.id and n >= :old.n' },
];
const WITHOUT_OLD = [{ actions: ['read', 'insert', 'update'], fields: 'items.*', where: 'owner + 0 = :user.id' }];
const row = (code, more) => ({ code, owner: 1, state: 'new', n: 5, ...more });
const merge = (rows, what) => (table) => table.insert(rows).onConflict().merge(what);
const ignore = (rows) => (table) => table.insert(rows).onConflict().ignore();
const insert = (rows) => (table) => table.insert(rows);
const servers = engines.filter(({ kind }) => kind === 'mariadb');

/** A raw statement gives the server's own counts. */
function asRaw(knex, write, name) {
  const { sql, bindings } = write(knex(name), knex, name).toSQL();
  return knex.raw(sql, bindings);
}

async function reset(knex, trigger) {
  await runAll(knex, 'drop table if exists items, twin');
  for (const name of ['items', 'twin']) {
    await knex.raw(
      `create table ${name} (id int auto_increment primary key, code varchar(5) unique, owner int, state varchar(9), n int)`,
    );
    await knex(name).insert(ROWS);
    if (trigger) await knex.raw(`create trigger ${name}_t before ${trigger[0]} on ${name} for each row ${trigger[1]}`);
  }
}

onEach(
  'checked upserts',
  (engine) => {
    const world = useWorld(engine);
    const stored = (name = 'items') => world.plain(name).orderBy('id');
    const answer = async (result) => (({ affectedRows, insertId }) => ({ affectedRows, insertId }))((await result)[0]);

    async function expectAsPlain(write, { options, policies = POLICIES } = {}) {
      const { as, knex } = world.protect(policies, { knex: options });
      const plain = world.connect(options);
      const ours = await answer(as(USER, asRaw(knex, write, 'items')));
      expect(ours).to.eql(await answer(asRaw(plain, write, 'twin')));
      expect(await stored()).to.eql(await stored('twin'));
    }

    async function expectRefused(write, code, policies = POLICIES) {
      const { as, knex } = world.protect(policies);
      await refusal(as(USER, asRaw(knex, write, 'items')), code);
      expect(await stored()).to.eql(ROWS);
    }

    const allowed = {
      'a new row': merge(row('x')),
      'a row that is met': merge(row('a'), ['n']),
      'a row that stays as it is': merge(row('a', { n: 1 }), ['n']),
      'numbered rows around one that is met': merge([row('x'), row('a'), row('y'), row('b'), row('z')], ['n']),
      'given keys': merge([row('x', { id: 9 }), row('b', { id: 2 }), row('y', { id: 7 })], ['n']),
      'a given key that meets a row by another': merge([row('a', { id: 9 }), row('x', { id: 8 })], ['n']),
      'one row met twice': merge([row('a', { n: 0 }), row('a', { n: 2 })], ['n']),
      'given and generated keys': merge([row('x'), row('y', { id: 20 }), row('a'), row('z', { id: null })], ['n']),
      'the same without a merge': insert([row('x'), row('y', { id: 20 }), row('z')]),
      'ignored rows among numbered ones': ignore([row('c'), row('x'), row('a'), row('y')]),
      'ignored rows among given ones': ignore([row('q', { id: 3 }), row('a', { id: 8 }), row('x', { id: 9 })]),
      'an ignored row alone': ignore(row('c')),
      'two thousand rows': merge([row('a'), ...Array.from({ length: 2000 }, (_, n) => row(`x${n}`))], ['n']),
    };
    const denied = {
      'a new row that passes only the update check': merge([row('a'), row('x', { state: 'open' })], ['n']),
      'the same with given keys': merge([row('a', { id: 1 }), row('x', { id: 9, state: 'open' })], ['n']),
      'a met row that passes only the insert check': merge([row('x'), row('a', { n: 0 })]),
      'a hidden row that is met': merge([row('x'), row('c')]),
      'a generated row after a given one': insert([row('x', { id: 20 }), row('y', { owner: 2 })]),
      'a row after an ignored one': ignore([row('a'), row('x'), row('y', { owner: 2 })]),
    };
    for (const [title, trigger] of [['without a trigger'], ['with a trigger', ['insert', 'set new.n = new.n']]]) {
      describe(title, () => {
        beforeEach(() => reset(world.plain, trigger));
        for (const [name, write] of Object.entries(allowed))
          it(`store and count as plain Knex does: ${name}`, () => expectAsPlain(write));
        for (const [name, write] of Object.entries(denied))
          it(`deny ${name}`, () => expectRefused(write, 'WRITE_DENIED'));

        it('follow a row whose key the merge changes', async () => {
          await expectAsPlain(merge([row('a', { id: 9 }), row('x', { id: 8 })]), { policies: WITHOUT_OLD });
          await reset(world.plain, trigger);
          await expectRefused(merge(row('a', { id: 9, owner: 2 })), 'WRITE_DENIED', WITHOUT_OLD);
        });
      });
    }

    it('hold a row that one statement inserts and merges into to the insert check', async () => {
      await reset(world.plain);
      await expectRefused(merge([row('x', { state: 'open' }), row('x')], ['n']), 'WRITE_DENIED');
      await reset(world.plain);
      await expectAsPlain(merge([row('x'), row('y'), row('x', { n: 6 })], ['n']));
    });

    it('judge what a trigger has stored', async () => {
      await reset(world.plain, ['update', 'set new.owner = 2']);
      await expectRefused(merge([row('x'), row('a')], ['n']), 'WRITE_DENIED');
    });

    it('judge the rows of a select', async () => {
      await reset(world.plain);
      const copy = (owner) => (table, knex, name) =>
        knex.raw(`insert into ${name} (owner, state) select ${owner}, 'new' from (select 1 as n union select 2) x`);
      await expectAsPlain(copy('1'));
      await reset(world.plain);
      await expectRefused(copy('n'), 'WRITE_DENIED');
    });

    it('merge into a row that another transaction was still inserting', async () => {
      await reset(world.plain);
      const { as, knex } = world.protect(POLICIES);
      const rival = await world.plain.transaction();
      await rival('items').insert(row('x', { id: 9, n: 7 }));
      const lowered = failure(as(USER, merge([row('x', { id: 9 }), row('y', { id: 10 })], ['n'])(knex('items'))));
      await sleep(200);
      await rival.commit();
      expect((await lowered).code).to.equal('WRITE_DENIED');
      expect(await stored().pluck('n')).to.eql([1, 1, 1, 7]);
    });

    it('do not deadlock on new keys that lie side by side', async () => {
      await reset(world.plain, ['insert', 'set new.n = new.n']);
      await world.plain('items').insert(Array.from({ length: 200 }, (_, n) => row(null, { id: 100 + n })));
      const { as, knex } = world.protect(POLICIES);
      const ids = Array.from({ length: 40 }, (_, n) => 1000 + n);
      await Promise.all(ids.map((id) => as(USER, merge(row(null, { id }), ['n'])(knex('items')))));
      expect(await stored().where('id', '>=', 1000).pluck('id')).to.eql(ids);
    });

    if (!engine.isMySql57) return;

    it('count as plain Knex does on a connection without FOUND_ROWS', async () => {
      await reset(world.plain);
      const rows = [row('a', { n: 1 }), row('b'), row('x')];
      await expectAsPlain(merge(rows, ['n']), { options: { connection: { flags: ['-FOUND_ROWS'] } } });
    });

    it('refuse a key that is not stored as it is given', async () => {
      await reset(world.plain);
      await expectRefused(merge([row('x', { id: 30.6, owner: 2 }), row('a', { id: 1 })], ['n']), 'UNSUPPORTED_SQL');
      await expectRefused(ignore([row('x', { id: 2 ** 40, owner: 2 }), row('a', { id: 1 })]), 'UNSUPPORTED_SQL');
    });

    it('do not judge a row that equals the given key in place of the one that is stored', async () => {
      await runAll(
        world.plain,
        'create table flags (id bit(8) primary key, owner int)',
        'insert into flags values (1, 1)',
      );
      const { as, knex } = world.protect([{ actions: 'insert', fields: 'flags.*', where: 'owner + 0 = :user.id' }]);
      // The text is stored as its byte, 49, and compared as 1.
      await refusal(as(USER, ignore({ id: '1', owner: 2 })(knex('flags'))), 'UNSUPPORTED_SQL');
      expect(await world.plain('flags').pluck('owner')).to.eql([1]);
    });

    it('do not take an earlier row for one that a trigger has numbered', async () => {
      await reset(world.plain, ['insert', 'if new.owner = 2 then set new.id = 50; end if']);
      const { as, knex } = world.protect(POLICIES, { knex: { pool: { max: 1 } } });
      await as(USER, knex('items').insert(row('x')));
      await refusal(as(USER, knex('items').insert(row('y', { owner: 2 }))), 'UNSUPPORTED_SQL');
      expect(await stored().pluck('code')).to.eql(['a', 'b', 'c', 'x']);
    });

    it('do not judge another row in place of one whose key a trigger has kept', async () => {
      await reset(world.plain, ['update', 'set new.id = old.id']);
      await expectRefused(merge(row('a'), { id: 2, owner: 2 }), 'UNSUPPORTED_SQL', WITHOUT_OLD);
    });

    it('send as many statements for many rows as for two', async () => {
      await reset(world.plain);
      const { as, knex, estrela } = world.protect(POLICIES);
      await estrela.ready();
      const sent = async (codes) =>
        (
          await sentDuring(knex, () =>
            as(
              USER,
              merge(
                codes.map((code) => row(code)),
                ['n'],
              )(knex('items')),
            ),
          )
        ).length;
      await sent(['a', 'w']);
      expect(await sent(['a', 'b', ...'klmnopqrs'])).to.equal(await sent(['a', 'x']));
    });
  },
  servers,
);

onEach(
  'a filter that reads the written table',
  (engine) => {
    const CHAIN = [1, 2, 3, 4, 5].map((id) => ({ id, parent: id - 1, owner: id <= 2 ? 1 : 2 }));
    const world = useWorld(engine, (knex) =>
      knex.raw('create table nodes (id int primary key, parent int, owner int)'),
    );
    beforeEach(async () => {
      await world.plain('nodes').delete();
      await world.plain('nodes').insert(CHAIN);
    });
    const guarded = (where) =>
      world.protect([
        { actions: ['read', 'insert'], fields: 'nodes.*', allow: true },
        { actions: 'update', fields: 'nodes.*', where, check: '1 = 1' },
        { actions: 'delete', fields: 'nodes.*', where },
      ]);
    const owners = () => world.plain('nodes').orderBy('id').pluck('owner');
    const forms = {
      alone: (test) => `parent in (select id from nodes where ${test})`,
      correlated: (test) => `exists (select 1 from nodes p where p.id = nodes.parent and p.${test})`,
    };

    for (const [name, below] of Object.entries(forms)) {
      // The first row passes without the subquery, and its change would let the second one through.
      it(`sees the rows as they were before an update, ${name}`, async () => {
        const { as, knex } = guarded(`id = 1 or ${below('owner = 7')}`);
        expect(await as(USER, knex('nodes').update({ owner: 7 }))).to.equal(1);
        expect(await owners()).to.eql([7, 1, 2, 2, 2]);
      });

      it(`and before an update with a join, ${name}`, async () => {
        const { as } = guarded(`id = 1 or ${below('owner = 7')}`);
        await as(USER, 'update nodes straight_join (select 1 as n union select 2) x set owner = 7');
        expect(await owners()).to.eql([7, 1, 2, 2, 2]);
      });

      it(`and before a delete, ${name}`, async () => {
        const { as, knex } = guarded(`id = 1 or not ${below('owner > 0')}`);
        expect(await as(USER, knex('nodes').delete())).to.equal(1);
        expect(await owners()).to.eql([1, 2, 2, 2]);
      });

      it(`keeps the order and the limit, ${name}`, async () => {
        const { as } = guarded(below('owner = :user.id'));
        await as(USER, 'update nodes set owner = 9 order by id desc limit 1');
        await as(USER, 'delete from nodes where id > 0 limit 1');
        expect(await owners()).to.eql([1, 9, 2, 2]);
      });

      it(`guards a merge, ${name}`, async () => {
        const { as, knex } = guarded(below('owner = :user.id'));
        await as(USER, merge({ id: 3, owner: 9 })(knex('nodes')));
        await refusal(as(USER, merge({ id: 5, owner: 9 })(knex('nodes'))), 'WRITE_DENIED');
        expect(await owners()).to.eql([1, 1, 9, 2, 2]);
      });
    }

    if (engine.isMySql57) {
      it('is refused in a delete with joins', async () => {
        const { as } = guarded(forms.alone('owner = :user.id'));
        const sql = 'delete nodes from nodes join (select 2 as id) x on x.id = nodes.id';
        await refusal(as(USER, sql), 'UNSUPPORTED_SQL', 'joins');
      });
    }
  },
  servers,
);
