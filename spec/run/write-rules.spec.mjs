import { expect } from 'chai';
import { Model } from 'objection';
import { times } from '../../examples/shared/fixtures.mjs';
import { onEach } from '../support/engines.mjs';
import { ADMIN, BOUNDARY, EVERYTHING, idsOf, LEAD, MEMBER, OFFICE, PROJECTS, useOffice } from '../support/office.mjs';
import { failure, refusal, sentDuring } from '../support/world.mjs';

onEach('the rules for writes', (engine) => {
  const world = useOffice(engine);
  const added = (...columns) =>
    world
      .plain('tasks')
      .where('id', '>', 5)
      .orderBy('id')
      .select(columns)
      .then((rows) => rows.map(Object.values));

  describe('defaults', () => {
    const TENANT = { ...BOUNDARY, defaults: { org_id: ':user.org', state: "'new'" } };
    const guard = (...more) => world.guard([TENANT, EVERYTHING, ...more]);

    it('fill a column that is left out, DEFAULT or NULL, in one statement', async () => {
      const { db, knex, decisions } = guard();
      await db(LEAD)('tasks').insert({ id: 6 });
      expect(decisions[0].applied[0].defaults).to.eql(['org_id', 'state']);
      expect(decisions[0].uses.map(({ column }) => column)).to.eql(['id']);
      const rows = [
        { id: 7, org_id: null },
        { id: 8, state: 'given' },
        { id: 9, org_id: 1, state: knex.raw("nullif('a', 'a')") },
      ];
      await db(LEAD)('tasks').insert(rows);
      expect(await sentDuring(knex, () => db(LEAD)('tasks').insert({ id: 10, org_id: null }))).to.have.length(1);
      await db(LEAD).raw("insert into tasks values (11, null, null, null, 'x', null)");
      expect(await added('org_id', 'state')).to.eql(times(6, (n) => [1, n === 3 ? 'given' : 'new']));
    });

    it('never replace a given value', async () => {
      const { db } = guard();
      await refusal(db(LEAD)('tasks').insert([{ id: 6 }, { id: 7, org_id: 2 }]), 'WRITE_DENIED', '"tenant"');
      expect(await added('id')).to.eql([]);
    });

    for (const [source, ids] of Object.entries({
      '(id) select id + 10 from projects': [11, 12, 13],
      '(id) select distinct lead_id + 10 from projects': [11, 12],
      '(id) select 11 union select max(id) + 10 from projects': [11, 13],
      '(id, org_id) select id + 10, nullif(id, id) from projects order by id limit 2': [11, 12],
      '(id, org_id) select * from (select id + 10 as a, nullif(id, id) as b from projects) x': [11, 12, 13],
      '(id, org_id) select distinct lead_id + 10, nullif(org_id, 1) from projects': [11, 12],
      '(id, org_id) select lead_id + 10, null from projects group by lead_id': [11, 12],
    }))
      it(`fill an insert ${source}`, async () => {
        await guard().db(LEAD).raw(`insert into tasks ${source}`);
        expect(await added('id', 'org_id', 'state')).to.eql(ids.map((id) => [id, 1, 'new']));
      });

    for (const source of [
      '(project_id) select distinct project_id from tasks',
      '(project_id) select project_id from tasks union select id from projects',
      '(project_id) select 1 union select 1 union all select 2',
      '(project_id) select project_id from tasks union all select id from projects',
      "(project_id, state) select 1, null union select 1, 'new'",
      "(project_id, state) select id, nullif(name, 'Site') as z from projects order by z, id limit 1",
      "(project_id, state) select id, nullif(name, 'Move') as z from projects order by z desc, id",
      "(project_id, state) select 1, nullif(role, 'lead') as z from members group by z",
      '(project_id, state) select id, nullif(state, title) as state from tasks union select id, null from projects order by state desc, id',
      '(state, project_id) select nullif(role, role), ? from members group by 1, role',
      '(state, project_id) select x.*, ? from (select nullif(role, role) as z from members) x',
      engine.kind === 'sqlite'
        ? '(state, project_id) select nullif(id, 2) as z, id from projects where z is null'
        : '(project_id, state) select t.id, u.state from tasks t left join tasks u on u.id = t.id + 3 order by state, t.id',
    ])
      it(`leave the rows of an insert ${source} as they are`, async () => {
        const random = { sqlite: 'hex(randomblob(8))', mariadb: 'uuid()', postgres: 'gen_random_uuid()' }[engine.kind];
        await world.plain.schema.dropTableIfExists('copies').createTable('copies', (table) => {
          table.increments();
          table.integer('project_id');
          for (const column of ['state', 'token']) table.string(column);
        });
        const stored = async (knex) => {
          await world.plain('copies').delete();
          await knex.raw(`insert into copies ${source}`, source.includes('?') ? [2] : []);
          const order = source.includes('order by') ? ['id'] : ['project_id', 'state'];
          return world.plain('copies').select('project_id', 'state', 'token').orderBy(order);
        };
        const expected = (await stored(world.plain)).map(({ project_id, state }) => [project_id, state ?? 'new']);
        const { db } = world.guard([
          EVERYTHING,
          { ...EVERYTHING, name: 'd', fields: 'copies.*', defaults: { state: "'new'", token: random } },
        ]);
        const rows = await stored(db(LEAD));
        const pairs = rows.map(({ project_id, state }) => [project_id, state]);
        expect(source.includes('order by') ? pairs : pairs.sort()).to.eql(
          source.includes('order by') ? expected : expected.sort(),
        );
        expect(new Set(rows.map(({ token }) => token)).size).to.equal(expected.length);
        await world.plain.schema.dropTable('copies');
      });

    it("have their column's type, whatever the source's", async () => {
      const { db } = world.guard([{ ...EVERYTHING, defaults: { state: "'007'" } }]);
      await db(LEAD).raw('insert into tasks (id, state) select id + 10, nullif(id, 1) from plans');
      await db(LEAD).raw('insert into tasks (id, state) select distinct id + 20, nullif(id, 1) from plans');
      expect((await added('state')).flat()).to.eql(['007', '2', '007', '2']);
    });

    it('fill what a merge copies, and not what it sets itself', async () => {
      const upsert = (id, ...merged) =>
        guard()
          .db(LEAD)('tasks')
          .insert({ id, state: null })
          .onConflict('id')
          .merge(...merged);
      await upsert(1);
      await upsert(2, { state: null });
      expect(await world.plain('tasks').where('id', '<', 3).orderBy('id').pluck('state')).to.eql(['new', null]);
    });

    it('fill the new rows of an upsert, and leave the others alone', async () => {
      await guard()
        .db(LEAD)('tasks')
        .insert([
          { id: 1, author_id: 7 },
          { id: 6, author_id: 7 },
        ])
        .onConflict('id')
        .merge();
      expect(await world.plain('tasks').where({ author_id: 7 }).orderBy('id').pluck('state')).to.eql(['open', 'new']);
    });

    it('fill a row without any column', async () => {
      const { db } = world.guard([
        { ...EVERYTHING, fields: 'tasks.*', defaults: { id: ':user.id + 10', title: 'current_timestamp' } },
      ]);
      await db(LEAD)('tasks').insert({});
      expect((await added('id', 'title')).join()).to.match(/^12,\d{4}-\d\d-\d\d/);
    });

    it('need no cover, though a given value does', async () => {
      const { db } = world.guard([TENANT, { fields: 'tasks.id', actions: 'insert', allow: true }]);
      await db(LEAD)('tasks').insert([{ id: 6 }, { id: 7, org_id: null }]);
      await refusal(db(LEAD)('tasks').insert({ id: 8, state: 'mine' }), 'WRITE_DENIED', 'tasks.state');
      expect(await added('org_id')).to.eql([[1], [1]]);
    });

    it('go to an exempt user as far as they have the attributes', async () => {
      const { db } = world.guard([{ ...TENANT, unless: { 'user.role': 'admin' } }, EVERYTHING]);
      await db(ADMIN)('tasks').insert({ id: 6 });
      await db({ role: 'admin' })('tasks').insert({ id: 7 });
      await refusal(db({ role: 'staff' })('tasks').insert({ id: 8 }), 'INVALID_POLICY', ':user.org');
      expect(await added('org_id', 'state')).to.eql([
        [1, 'new'],
        [null, 'new'],
      ]);
    });

    it("are each user's own, at the same time", async () => {
      const { db } = guard();
      await Promise.all(times(12, (n) => db({ org: n })('tasks').insert({ id: n + 5 })));
      expect(await added('org_id')).to.eql(times(12, (n) => [n]));
    });
  });

  describe('references', () => {
    const guard = (...more) =>
      world.guard([{ ...BOUNDARY, references: 'readable' }, PROJECTS, { ...EVERYTHING, fields: 'tasks.*' }, ...more]);
    const task = (id, project_id, more) => ({ id, org_id: 1, project_id, ...more });
    const WRITES = {
      insert: (tasks, parent) => tasks.insert(task(6, parent)),
      'insert of several': (tasks, parent) => tasks.insert([task(6, 1), task(7, parent)]),
      'ignoring insert': (tasks, parent) => tasks.insert(task(6, parent)).onConflict('id').ignore(),
      upsert: (tasks, parent) => tasks.insert(task(1, parent)).onConflict('id').merge(['project_id']),
      update: (tasks, parent) => tasks.where({ id: 1 }).update({ project_id: parent }),
    };

    for (const [name, write] of Object.entries(WRITES)) {
      it(`deny an ${name} alike for a hidden and a missing parent, and leave the transaction usable`, async () => {
        const { db } = guard();
        await db(MEMBER).transaction(async (trx) => {
          const messages = new Set();
          for (const parent of [3, 4, 99])
            messages.add((await refusal(write(trx('tasks'), parent), 'WRITE_DENIED')).message);
          expect([...messages]).to.have.length(1);
          await write(trx('tasks'), 2);
        });
        expect(await world.plain('tasks').where({ project_id: 2 })).to.have.length(3);
        await write(db(MEMBER)('tasks'), null).catch((error) => expect(error.code).not.to.equal('WRITE_DENIED'));
      });
    }

    it('tell the two apart by no other fault of the same write', async () => {
      const { db } = guard();
      for (const other of [task(7, 1, { org_id: 2 }), task(7, 1, { title: 'Logo' })]) {
        const outcomes = [];
        for (const parent of [3, 99]) {
          const rows = [task(6, parent, { title: 'New' }), other];
          for (const insert of [
            db(MEMBER)('tasks').insert(rows),
            db(MEMBER)('tasks').insert(rows.toReversed()).onConflict('id').merge(['state']),
          ])
            outcomes.push(
              await insert.then(
                () => 'stored',
                (error) => (error.code === 'WRITE_DENIED' ? error.message : error.code),
              ),
            );
        }
        expect(outcomes.slice(0, 2)).to.eql(outcomes.slice(2));
      }
    });

    it('let a parent be changed with its children, and no row make its own parent readable', async () => {
      await world.plain.schema.createTable('folders', (table) => {
        table.integer('id').primary();
        table.integer('owner');
        table.integer('up').references('folders.id');
      });
      const folder = (id, owner, up = null) => ({ id, owner, up });
      await world.plain('folders').insert([folder(1, 2), folder(2, 2), folder(3, 9)]);
      const { db } = world.guard([
        {
          fields: 'folders.*',
          where: 'owner = :user.id or id in (select f.up from folders f where f.owner = :user.id)',
        },
        { fields: 'folders.*', actions: ['insert', 'update'], allow: true, references: 'readable' },
      ]);
      const upsert = (...rows) => db(LEAD)('folders').insert(rows).onConflict('id').merge();
      await upsert(folder(1, 2), folder(2, 2, 1), folder(4, 2, 1));
      expect(await db(LEAD)('folders').whereIn('id', [2, 4]).update({ owner: 2, up: 2 })).to.equal(2);
      await refusal(upsert(folder(1, 2, 3)), 'WRITE_DENIED');
      await refusal(upsert(folder(1, 2), folder(5, 2, 3)), 'WRITE_DENIED');
      await refusal(db(LEAD)('folders').where({ id: 1 }).update({ up: 3 }), 'WRITE_DENIED');
      expect(await world.plain('folders').orderBy('id').pluck('up')).to.eql([null, 2, null, 2]);
    });

    it("take no mask for a parent's key", async () => {
      const { db } = world.guard([
        { fields: 'projects.*', where: 'id < 3' },
        { fields: 'projects.id', where: 'lead_id = :user.id', otherwise: 3 },
        { ...EVERYTHING, fields: 'tasks.*', references: 'readable' },
      ]);
      for (const project_id of [3, 1]) await refusal(db(LEAD)('tasks').insert({ id: 6, project_id }), 'WRITE_DENIED');
      await db(LEAD)('tasks').insert({ id: 6, project_id: 2 });
      expect(await added('project_id')).to.eql([[2]]);
    });

    it('look only at the keys that a statement writes', async () => {
      expect(await guard().db(MEMBER)('tasks').where({ id: 4 }).update({ title: 'New' })).to.equal(1);
    });
  });

  describe(':old', () => {
    const WORKFLOW = {
      name: 'workflow',
      fields: 'tasks.*',
      actions: 'update',
      allow: true,
      check: "author_id = :old.author_id and (:old.state <> 'closed' or state = 'closed')",
    };
    const guard = (options) => world.guard([EVERYTHING, WORKFLOW], options);
    const states = () => world.plain('tasks').orderBy('id').pluck('state');

    it('is the value before an update, of each row', async () => {
      const tasks = () => guard().db(LEAD)('tasks');
      await refusal(tasks().update({ state: 'open' }), 'WRITE_DENIED', '"workflow"');
      await refusal(tasks().where({ id: 1 }).increment('author_id'), 'WRITE_DENIED');
      expect(await world.plain('tasks').orderBy('id')).to.eql(OFFICE.tasks);
      expect(await tasks().whereNot({ id: 2 }).update({ state: "it's \\ new?" })).to.equal(4);
      expect(await tasks().update({ state: 'closed' })).to.equal(5);
    });

    it('is the value before a merge', async () => {
      const merge = (...rows) =>
        guard()
          .db(LEAD)('tasks')
          .insert(rows.map(([id, state]) => ({ id, state })))
          .onConflict('id')
          .merge();
      await refusal(merge([1, 'done'], [2, 'open']), 'WRITE_DENIED');
      if (engine.kind !== 'postgres') await refusal(merge([2, 'open'], [2, 'done']), 'WRITE_DENIED');
      await merge([6, 'new'], [1, 'done'], [2, 'closed']);
      expect(await states()).to.eql(['done', 'closed', 'open', 'open', 'open', 'new']);
    });

    it('lets an ORM save a whole row, and keeps its key from changing', async () => {
      class Task extends Model {
        static tableName = 'tasks';
      }
      const db = guard().db(LEAD);
      const save = (id, changes) =>
        Task.query(db)
          .findById(id)
          .update({ ...OFFICE.tasks[id - 1], ...changes });
      expect(await save(1, { state: 'closed' })).to.equal(1);
      await refusal(save(2, { state: 'open' }), 'WRITE_DENIED');
      await refusal(save(2, { id: 9, state: 'open' }), 'WRITE_DENIED', 'cannot change');
    });

    it('may stand in a check that reads its own table, and in an argument', async () => {
      const check =
        "role = :old.role or :member_of(:old.project_id) and project_id in (select project_id from members where user_id = :user.id and role = 'lead')";
      const { db } = world.guard([EVERYTHING, { ...WORKFLOW, fields: 'members.*', check }]);
      const appoint = (user, { id }, role) => db(user)('members').where({ user_id: id }).update({ role });
      await refusal(appoint(MEMBER, MEMBER, 'lead'), 'WRITE_DENIED');
      await refusal(appoint(LEAD, LEAD, 'helper'), 'WRITE_DENIED');
      expect([await appoint(MEMBER, MEMBER, 'helper'), await appoint(LEAD, MEMBER, 'guest')]).to.eql([1, 1]);
    });

    if (engine.kind === 'sqlite') return;

    for (const [name, reopen] of Object.entries({
      update: (tasks) => tasks.where({ id: 1 }).update({ state: 'reopened' }),
      merge: (tasks) => tasks.insert({ id: 1, state: 'reopened' }).onConflict('id').merge(),
    }))
      it(`is what another transaction has left, for an ${name} that had to wait`, async () => {
        const { db, estrela } = guard();
        await estrela.ready();
        const closing = await world.plain.transaction();
        await closing('tasks').where({ id: 1 }).update({ state: 'closed' });
        const waiting = failure(reopen(db(LEAD)('tasks')));
        const blocked =
          engine.kind === 'postgres'
            ? world.plain('pg_locks').where({ granted: false })
            : world
                .plain('information_schema.processlist')
                .where('info', 'like', '%tasks%')
                .whereNot('id', world.plain.raw('connection_id()'));
        while ((await blocked.clone()).length === 0);
        await closing.commit();
        expect(await waiting).to.include({ code: 'WRITE_DENIED', policy: 'workflow' });
        expect((await states())[0]).to.equal('closed');
      });

    it('loses no update among many writers of one row', async () => {
      const { db } = world.guard([EVERYTHING, { ...WORKFLOW, check: 'author_id = :old.author_id + 1' }]);
      await Promise.all(times(30, () => db(LEAD)('tasks').where({ id: 1 }).increment('author_id')));
      expect(await world.plain('tasks').where({ id: 1 }).pluck('author_id')).to.eql([33]);
    });
  });

  describe('permitted()', () => {
    const POLICIES = [
      BOUNDARY,
      { fields: ['tasks.*', 'members.*'], allow: true },
      { fields: ['projects.id', 'projects.name'], allow: true },
      { fields: 'tasks.*', actions: ['update', 'delete'], where: 'author_id = :user.id' },
      { fields: 'tasks.state', actions: 'update', where: "state = 'open'" },
      { fields: 'tasks.*', actions: 'update', apis: 'moderate', allow: true },
    ];
    const asking = (options) => {
      const guarded = world.guard(POLICIES, options);
      return { ...guarded, ask: (...args) => guarded.as(MEMBER, () => guarded.estrela.permitted(...args)) };
    };

    it('answers in the order given, for the columns and the API, in one statement', async () => {
      const { ask, knex, decisions } = asking();
      expect(await ask('update', 'tasks', [5, 2, 9, 1])).to.eql([1]);
      expect(decisions).to.have.length(1);
      expect(await ask('update', 'tasks', [5, '2', 9, 1, 2], { columns: ['title'] })).to.eql(['2', 1, 2]);
      expect(await ask('update', 'tasks', [5, 4, 3], { api: 'moderate' })).to.eql([4, 3]);
      expect(await ask('read', 'projects', [1, 4])).to.eql([]);
      expect(await ask('read', 'projects', [1, 4], { columns: ['name'] })).to.eql([1]);
      expect(await ask('delete', 'projects', [1])).to.eql([]);
      expect(
        await sentDuring(knex, () =>
          ask(
            'delete',
            'tasks',
            times(3000, (id) => id),
          ),
        ),
      ).to.have.length(1);
      expect(await sentDuring(knex, () => ask('delete', 'tasks', []))).to.eql([]);
    });

    it('answers for every spelling of one key', async () => {
      expect(await asking().ask('update', 'tasks', ['01', 2, '001', '02', 1])).to.eql(['01', '001', 1]);
    });

    it('answers for a key as it would alone, whatever stands beside it', async () => {
      for (const [table, type, stored, keys] of [
        ['days', 'date', '2020-01-02', ['2020-01-02', '2020-1-2', new Date(2020, 0, 2), '2020-01-03']],
        ['codes', 'varchar(9)', '1', [1, '1', '1 ', 2]],
        ['words', 'varchar(9)', 'abc', ['ABC', 'ábc', 'abc']],
      ]) {
        await world.plain.raw(`create table ${table} (id ${type} primary key)`);
        await world.plain(table).insert({ id: stored });
        const { estrela, as } = world.guard([EVERYTHING]);
        const found = await Promise.all(keys.map((id) => world.plain(table).where({ id }).first()));
        expect(await as(LEAD, () => estrela.permitted('read', table, keys))).to.eql(
          keys.filter((_, index) => found[index]),
        );
        await world.plain.schema.dropTable(table);
      }
    });

    it('takes objects for a composite key', async () => {
      const keys = [
        [3, 1],
        [3, 2],
        [2, 2],
      ].map(([project_id, user_id]) => ({ project_id, user_id }));
      expect(await asking().ask('read', 'members', keys)).to.have.ordered.members([keys[0], keys[2]]);
    });

    it('asks through a bound instance and inside its transaction', async () => {
      const { estrela, db } = asking({ context: 'explicit', knex: { pool: { min: 1, max: 1 } } });
      await refusal(estrela.permitted('read', 'tasks', [1]), 'NO_CONTEXT');
      await db(MEMBER).transaction(async (trx) => {
        await trx('tasks').where({ id: 1 }).delete();
        expect(await estrela.permitted('delete', 'tasks', [1, 2, 3], { db: trx })).to.eql([2]);
      });
    });

    it('gives every row that exists where nothing is enforced', async () => {
      const { estrela } = asking();
      expect(await estrela.unrestricted('test', () => estrela.permitted('delete', 'tasks', [5, 9]))).to.eql([5]);
      const shadow = asking({ mode: 'shadow' });
      expect(await shadow.ask('delete', 'tasks', [5, 9])).to.eql([5]);
      expect(shadow.decisions.map(({ outcome }) => outcome)).to.eql(['restricted']);
    });

    it('says what is wrong with a question', async () => {
      const { ask } = asking();
      await refusal(ask('read', 'task', [1]), 'UNSUPPORTED_SQL', '"tasks"');
      await refusal(
        ask(
          'read',
          'tasks',
          times(10_001, (id) => id),
        ),
        'LIMIT_EXCEEDED',
      );
      const messageOf = async (...args) => (await failure(ask(...args))).message;
      expect(await messageOf('insert', 'tasks', [1])).to.include('"read", "update" or "delete"');
      expect(await messageOf('read', 'tasks', [1], { columns: ['titel'] })).to.include('"title"');
      expect(await messageOf('read', 'members', [1])).to.match(/an object with \w+_id and \w+_id/);
      expect(await idsOf(world.plain('tasks'))).to.have.length(5);
    });
  });
});
