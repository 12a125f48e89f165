import { expect } from 'chai';
import { onEach } from '../support/engines.mjs';
import { failure, refusal, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const rule = (table, where, extra) => ({
  fields: `${table}.*`,
  actions: ['read', 'insert', 'update', 'delete'],
  ...(typeof where === 'string' ? { where } : { handler: where }),
  ...extra,
});

onEach('policies that are easy to get wrong', (engine) => {
  const json = engine.kind === 'postgres' ? 'json' : 'text';
  const world = useWorld(engine, async (plain) => {
    await plain.raw('create table members (id int primary key, team int, member int, role varchar(9))');
    await plain.raw('create view roster as select * from members');
    await plain.raw('create view teams_of as select team, member from roster');
    await plain.raw(
      `create table files (id int primary key, owner varchar(20), phone varchar(20), meta ${json}, unique (owner, phone))`,
    );
  });
  beforeEach(async () => {
    await Promise.all(['members', 'files'].map((table) => world.plain(table).del()));
    await world.plain('members').insert([
      { id: 1, team: 1, member: 1, role: 'a' },
      { id: 2, team: 2, member: 2, role: 'a' },
    ]);
    await world.plain('files').insert([
      { id: 1, owner: '7', phone: 'hush', meta: '{}' },
      { id: 2, owner: '7f3a', phone: 'hush', meta: '{}' },
    ]);
  });
  const teams = () => world.plain('members').orderBy('id').pluck('team');

  describe('a check that reads its own table', () => {
    it('lets no row vouch for itself through a view', async () => {
      const { as, knex } = world.protect([
        rule('members', 'team in (select team from teams_of where member = :user.id)'),
      ]);
      const code = engine.kind === 'postgres' ? 'WRITE_DENIED' : 'UNSUPPORTED_SQL';
      await refusal(as(USER, knex('members').insert({ id: 9, team: 2, member: 1 })), code);
      await refusal(as(USER, knex('members').update({ team: 2 })), code);
      expect(await teams()).to.eql([1, 2]);
      await world
        .protect([rule('files', 'id in (select team + 2 from teams_of)')])
        .as(USER, 'insert into files (id) values (3)');
    });

    if (engine.kind !== 'sqlite') {
      it('nor through a stored function', async () => {
        const body = 'exists (select 1 from members where team = t and member = m)';
        await world.plain.raw(
          `create function is_member(t int, m int) returns boolean ${engine.kind === 'postgres' ? '' : 'reads sql data '}return ${body}`,
        );
        const insert = () =>
          world
            .protect([rule('members', 'is_member(team, :user.id)')])
            .as(USER, 'insert into members values (9, 2, 1, null)');
        await refusal(insert(), 'UNSUPPORTED_SQL', 'is_member');
        if (engine.kind === 'postgres') {
          await world.plain.raw('alter function is_member stable');
          await refusal(insert(), 'WRITE_DENIED');
        }
        await world
          .protect([rule('files', 'is_member(id - 2, :user.id)')])
          .as(USER, 'insert into files (id) values (3)');
        expect(await teams()).to.eql([1, 2]);
      });
    }

    it('holds after an update that changes what it reads', async () => {
      const { as, knex } = world.protect([
        rule('members', 'id in (select m.id from members m where m.member = :user.id)'),
      ]);
      await refusal(as(USER, knex('members').update({ member: 2 })), 'WRITE_DENIED');
      await refusal(
        as(USER, knex('members').insert({ id: 1, member: 2 }).onConflict('id').merge(['member'])),
        'WRITE_DENIED',
      );
      expect(await as(USER, knex('members').update({ member: 1, role: 'b' }))).to.equal(1);
    });
  });

  it('a value is compared as what it is compared with', async () => {
    const ids = (where, user) => {
      const { as, knex } = world.protect([rule('files', where)]);
      return as(user, knex('files').orderBy('id').pluck('id'));
    };
    expect(await ids('owner = :user.id', { id: 7 })).to.eql([1]);
    expect(await ids('owner in (:user.ids)', { ids: [7, 0] })).to.eql([1]);
    expect(await ids((query, { user }) => query.whereIn('owner', [user.id, 0]), { id: 7 })).to.eql([1]);
    expect(await ids(':user.level >= 5', { level: '3' })).to.eql([]);
    expect(await ids(':user.level >= 5', { level: '10' })).to.eql([1, 2]);
    expect(await ids(':user.has >= :user.needs', { has: 3, needs: 10 })).to.eql([]);
    expect(await ids(":user.role = 'admin'", { role: 0 })).to.eql([]);
    await refusal(ids(':user.level >= 5', { level: 'high' }), 'INVALID_POLICY', 'number');
  });

  it('a handler that does not wait, or restricts with an empty group, fails', async () => {
    const read = (policy) => world.protect([rule('members', '1 = 1'), policy]).as(USER, 'select role from members');
    const handlers = [
      (query) => query.where(async (group) => void group.where('id', await 1)),
      (query) => query.where('id', '>', 0).where((group) => [].forEach((team) => group.orWhere({ team }))),
      (query, { db }) =>
        void db('members')
          .pluck('id')
          .then((ids) => query.whereIn('id', ids)),
    ];
    for (const handler of handlers) await refusal(read({ fields: 'members.*', handler }), 'HANDLER_FAILED');
    const handler = async (rows, { db }) =>
      rows.forEach(async (row) => (row.role = (await db('members').first()).team));
    await refusal(read({ phase: 'post', fields: 'members.role', handler }), 'HANDLER_FAILED', 'Await');
  });

  it('a duplicate-key error does not quote a masked part of the key', async () => {
    const { as, knex } = world.protect([
      rule('files', '1 = 1'),
      { phase: 'post', fields: 'files.phone', handler() {} },
    ]);
    const write = (db) => db('files').where('id', 1).update({ owner: '7f3a' });
    const [error, plain] = [await failure(as(USER, write(knex))), await failure(write(world.plain))];
    expect(error.code).to.equal(plain.code);
    expect(JSON.stringify([error, error.message, error.stack])).not.to.include('hush');
  });

  it('grouping by the key keeps working beside an expression that can fail', async () => {
    const { as } = world.protect([rule('files', "owner = '7'"), rule('members', 'member = :user.id')]);
    const report = `select f.*, (select count(*) from members x where x.role <> f.phone) as others, count(m.id) as n
      from files f join members m on m.team <= f.id where cast(f.owner as decimal) / m.team > 0 group by f.id having sum(m.team) / 1 > 0`;
    expect((await as(USER, report)).map(({ id, others, n }) => [id, Number(others), Number(n)])).to.eql([[1, 1, 1]]);
    const nested =
      'select * from (select f.id, f.phone, (select count(*) from members where role <> f.owner) as n from files f where abs(f.id) > 0 group by f.id) d';
    expect(await as(USER, nested)).to.have.length(1);
  });

  if (engine.kind === 'mariadb') {
    it('a merge can choose the id that is reported', async () => {
      await world.plain.raw(
        "create table labels (id int auto_increment primary key, name varchar(9) unique, owner int) select 5 as id, 'a' as name, 1 as owner",
      );
      const { as, knex } = world.protect([rule('labels', 'owner in (select member from members)')]);
      const getOrCreate = (name) =>
        as(
          USER,
          knex('labels')
            .insert({ name, owner: 1 })
            .onConflict('name')
            .merge({ id: knex.raw('last_insert_id(id)') }),
        );
      expect([await getOrCreate('b'), await getOrCreate('a')]).to.eql([[6], [5]]);
    });
  }

  if (engine.kind === 'postgres') {
    it('two schemas have tables of one name, and an element is assigned', async () => {
      await world.plain.raw(
        "create schema other; create table other.members (id int primary key, tags int[]); insert into other.members values (1, '{1}'), (2, '{2}')",
      );
      const { as } = world.protect([rule('members', 'member = :user.id'), rule('other.members', 'id < 3')]);
      await as(USER, 'update other.members set tags[id] = 9 where id = 1');
      expect(
        await as(USER, 'select tags from members join other.members on other.members.id = public.members.id'),
      ).to.eql([{ tags: [9] }]);
    });
  }
});
