import { expect } from 'chai';
import { onEach } from '../support/engines.mjs';
import { refusal, runAll, sentDuring, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const MEMBER = {
  name: 'member',
  fields: 'docs.*',
  actions: ['read', 'insert'],
  where: 'project in (select project from members where member = :user.id) and removed is null',
};

onEach('an insert whose check reads other tables', (engine) => {
  const { kind } = engine;
  const world = useWorld(engine, async (knex) => {
    await knex.schema.createTable('docs', (table) => {
      table.increments('id');
      table.integer('project');
      table.string('title');
      table.json('meta');
      table.binary('body');
      table.date('removed');
    });
    await runAll(
      knex,
      `create table links (project int, code varchar(9)${kind === 'mariadb' ? ' collate utf8mb4_bin' : ''})`,
      'create table members (member int, project int, primary key (member, project))',
      'insert into members values (1, 1), (1, 2), (2, 3)',
    );
  });
  beforeEach(() => world.plain('docs').truncate());
  const stored = () => world.plain('docs').orderBy('id').pluck('project');
  async function guarded(...policies) {
    const { estrela, knex } = world.protect(policies);
    await estrela.ready();
    return { db: estrela.as({ user: USER }), count: async (work) => (await sentDuring(knex, work)).length };
  }

  it('is one statement, and stores and returns what plain Knex does', async () => {
    const row = (project) => ({ project, title: '007', meta: '{"a": 1}', body: Buffer.from([0, 255]) });
    const { db, count } = await guarded(MEMBER);
    const outcomes = [];
    for (const knex of [world.plain, db]) {
      await world.plain('docs').truncate();
      const insert = (rows) =>
        kind === 'mariadb' ? knex('docs').insert(rows) : knex('docs').insert(rows, ['id', 'title']);
      const results = [];
      const sent = await count(async () =>
        results.push(await insert(row(1)), await insert([row(2), row('1'), { ...row(2), title: null }])),
      );
      outcomes.push([results, await world.plain('docs').orderBy('id')]);
      expect(sent).to.equal(knex === db ? 2 : 0);
    }
    expect(outcomes[1]).to.eql(outcomes[0]);
  });

  it('stores no row if one fails, and leaves its transaction usable', async () => {
    const { db, count } = await guarded(MEMBER);
    await db.transaction(async (trx) => {
      await trx('docs').insert({ project: 1 });
      for (const projects of [[3], [null], [1, 2, 3], [3, 1]]) {
        const sent = await count(() =>
          refusal(trx('docs').insert(projects.map((project) => ({ project }))), 'WRITE_DENIED', '"member"'),
        );
        expect(sent).to.be.at.most(1);
      }
      await trx('docs').insert({ project: 2 });
    });
    expect(await stored()).to.eql([1, 2]);
  });

  it('is not taken for denied when it ignores a conflict', async () => {
    const { db } = await guarded(MEMBER);
    await db('docs').insert({ id: 1, project: 1 });
    await db('docs').insert({ id: 1, project: 2 }).onConflict('id').ignore();
    await db('docs')
      .insert([
        { id: 1, project: 2 },
        { id: 1, project: 1 },
      ])
      .onConflict()
      .ignore();
    expect(await stored()).to.eql([1]);
  });

  it('names the policy that failed, of several', async () => {
    const { db } = await guarded(MEMBER, {
      name: 'low',
      fields: 'docs.*',
      actions: 'insert',
      where: 'project < (select max(project) - 1 from members)',
    });
    expect((await refusal(db('docs').insert({ project: 2 }), 'WRITE_DENIED')).policy).to.equal('low');
    expect((await refusal(db('docs').insert({ project: 0 }), 'WRITE_DENIED')).policy).to.equal('member');
  });

  it('is judged on the stored row where the engine converts a value, or fills one in', async () => {
    const { db } = await guarded(MEMBER);
    await refusal(db('docs').insert({ project: db.raw('2.6') }), 'WRITE_DENIED');
    await refusal(db('docs').insert({ project: 1, removed: '2020-01-01' }), 'WRITE_DENIED');
    await db('docs').insert([{ project: 1, title: 'a' }, { project: db.raw('1 + 1') }]);
    expect(await stored()).to.eql([1, 2]);
  });

  it("works in a table without a key, and compares text by its column's collation", async () => {
    const { db, count } = await guarded({
      fields: 'links.*',
      actions: 'insert',
      where: "exists (select 1 from members m where m.project = links.project and links.code = 'ok')",
    });
    expect(await count(() => db('links').insert({ project: 1, code: 'ok' }))).to.equal(1);
    await refusal(db('links').insert({ project: 1, code: 'OK' }), 'WRITE_DENIED');
    await refusal(
      db('links').insert([
        { project: 1, code: 'ok' },
        { project: 1, code: 'OK' },
      ]),
      'WRITE_DENIED',
    );
    expect(await world.plain('links').pluck('code')).to.eql(['ok']);
  });

  if (kind !== 'mariadb') {
    it('returns only the rows that may be read', async () => {
      const { db, count } = await guarded(
        { ...MEMBER, actions: 'insert' },
        { fields: 'docs.*', where: 'project in (select max(project) from members where member = :user.id)' },
      );
      let rows;
      expect(
        await count(async () => (rows = await db('docs').insert([{ project: 1 }, { project: 2 }], ['project']))),
      ).to.equal(1);
      expect([rows, await stored()]).to.eql([[{ project: 2 }], [1, 2]]);
    });
  }
});
