import { expect } from 'chai';
import { onEach } from '../support/engines.mjs';
import { ADMIN, BOUNDARY, EVERYTHING, idsOf, LEAD, MEMBER, OFFICE, useOffice } from '../support/office.mjs';
import { failure, rawRows, refusal, runAll, useWorld } from '../support/world.mjs';

const BUDGETS = { name: 'budgets', fields: 'projects.budget', where: 'lead_id = :user.id', otherwise: null };
const budgets = (db) => db('projects').orderBy('id').pluck('budget');

onEach('a mask in SQL', (engine) => {
  const world = useOffice(engine);
  const guard = (...more) => world.guard([EVERYTHING, BUDGETS, ...more]);
  const stored = () => budgets(world.plain);

  it('keeps the rows, and holds in every clause', async () => {
    const db = guard().db(LEAD);
    expect(await db('projects').orderBy('id')).to.eql(
      OFFICE.projects.map((row) => ({ ...row, budget: row.id === 2 ? 200 : null })),
    );
    expect(await idsOf(db('projects').where('budget', '>', 0))).to.eql([2]);
    expect(Number((await db('projects').sum({ total: 'budget' }))[0].total)).to.equal(200);
    expect(await db('projects').where({ id: 3 }).forUpdate().first('budget')).to.eql({ budget: null });
  });

  it('covers nothing, and leaves a statement that does not use it as it is', async () => {
    expect(await world.guard([BUDGETS]).db(LEAD)('projects').select('budget')).to.eql([]);
    const { db, decisions } = guard();
    await db(LEAD)('projects').where({ id: 1 }).select('name');
    expect(decisions[0].sql).to.equal(decisions[0].statement);
  });

  it('shows the value of the first mask that fails', async () => {
    const { db } = world.guard([
      EVERYTHING,
      { fields: 'projects.budget', where: 'org_id = :user.org', otherwise: -1 },
      {
        fields: ['projects.budget', 'projects.name'],
        where: 'lead_id = :user.id',
        otherwise: { budget: 'budget / 100' },
      },
    ]);
    expect((await db(LEAD)('projects').orderBy('id').select('name', 'budget')).map(Object.values)).to.eql([
      [null, 1],
      ['Move', 200],
      [null, 4],
      [null, -1],
    ]);
  });

  it('is lifted by an API policy that names the column, never by a wildcard, and never with always', async () => {
    const apis = [
      { fields: 'projects.*', apis: 'wide', allow: true },
      { fields: 'projects.budget', apis: 'exact', allow: true },
    ];
    const { db } = guard(...apis);
    expect(await budgets(db(LEAD, 'wide'))).to.eql([null, 200, null, null]);
    expect(await budgets(db(LEAD, 'exact'))).to.eql(await stored());
    expect(await budgets(world.guard([EVERYTHING, { ...BUDGETS, always: true }, ...apis]).db(LEAD, 'exact'))).to.eql([
      null,
      200,
      null,
      null,
    ]);
  });

  it("of an API takes the general mask's place, and sets no row filter aside", async () => {
    const { db } = guard(
      { fields: 'projects.budget', where: 'org_id = :user.org' },
      { ...BUDGETS, name: 'own', apis: 'rough', otherwise: 0 },
    );
    expect(await db(LEAD, 'rough')('projects').orderBy('budget').pluck('budget')).to.eql([0, 0, 200]);
  });

  it('is lifted by an aggregate policy only inside the aggregates that it names', async () => {
    const { db } = guard({ aggregate: ['sum(projects.budget)', 'max(projects.*)'], by: 'budget', allow: true });
    const total = async (query) => Number((await query)[0].n);
    expect(await total(db(LEAD)('projects').sum({ n: 'budget' }))).to.equal(1500);
    expect(await total(db(LEAD)('projects').whereNull('budget').sum({ n: 'budget' }))).to.equal(1300);
    expect(await total(db(LEAD)('projects').where('budget', 800).sum({ n: 'budget' }))).to.equal(0);
    expect(await total(db(LEAD)('projects').max({ n: 'budget' }))).to.equal(200);
  });

  it('is not seen by conditions, and is by post handlers', async () => {
    const seen = [];
    const handler = (rows) => void seen.push(...rows.map(({ budget }) => budget));
    const { db } = guard(
      { fields: 'projects.*', where: 'budget < 300' },
      { phase: 'post', fields: 'projects.name', needs: 'budget', handler },
    );
    expect(await db(LEAD)('projects').orderBy('id').pluck('name')).to.eql(['Site', 'Move']);
    expect(seen).to.eql([null, 200]);
    await world.plain('tasks').delete();
    await rawRows(db(LEAD), 'delete from projects where id = 1 returning name');
    expect(seen).to.eql([null, 200, null]);
  });

  it('does not pass a row whose key it hides off as the empty side of a join', async () => {
    const handler = (rows) => rows.forEach((row) => (row.name = '?'));
    const { db } = guard(
      { fields: 'projects.id', allow: false, otherwise: null },
      { phase: 'post', fields: 'projects.name', handler },
    );
    const joined = db(LEAD)('plans').leftJoin('projects', 'lead_id', 'plans.id').select('projects.id', 'projects.name');
    expect(await joined).to.eql(Array(3).fill({ id: null, name: '?' }));
  });

  it('is NULL in the empty row of an outer join, also in a table without a key', async () => {
    await runAll(world.plain, 'create table loose (a int, v int)', 'insert into loose values (7, 1), (8, 2)');
    const { as } = world.guard([EVERYTHING, { fields: 'loose.v', where: 'a = :user.id', otherwise: 5 }]);
    for (const from of ['loose', '(select * from loose)']) {
      const join = `from plans left join ${from} as x on x.a = plans.id`;
      expect(await as(LEAD, `select max(x.v) as v ${join}`)).to.eql([{ v: null }]);
      expect(await as(LEAD, `select x.v ${join} where x.v not in (select id from projects)`)).to.eql([]);
      expect(await as(LEAD, `select (select x.v ${join} where plans.id = p.id) as v from plans p`)).to.eql([
        { v: null },
        { v: null },
      ]);
    }
    const where =
      '(select x.v from plans p left join :readable(loose) x on x.a = p.id + 6 where p.id = projects.id - 1) is not null';
    await world.plain('loose').where({ a: 8 }).delete();
    const following = world.guard([
      EVERYTHING,
      { fields: 'loose.v', where: 'a = :user.id', otherwise: 5 },
      { fields: 'projects.*', where },
    ]);
    expect(await following.db(LEAD)('projects').pluck('id')).to.eql([2]);
  });

  it('holds in what a write reads and returns', async () => {
    const db = guard().db(LEAD);
    expect(await db('projects').where('budget', '>', 0).update({ is_public: 7 })).to.equal(1);
    await db('projects').update({ org_id: db.raw('coalesce(budget, 0) + 1') });
    expect(await world.plain('projects').orderBy('id').pluck('org_id')).to.eql([1, 201, 1, 1]);
    await db.raw('insert into plans (id) select budget from projects where budget is not null');
    expect(await idsOf(world.plain('plans'))).to.eql([1, 2, 200]);
    await world.plain('tasks').delete();
    const returning = (verb) => `${verb} returning *, budget + 1, budget as b`;
    const [expected] = await rawRows(world.plain, returning('insert into projects (id, lead_id) values (9, 9)'));
    await world.plain('projects').where({ id: 9 }).update({ budget: 900 });
    expect(await rawRows(db, returning('delete from projects where id = 9'))).to.eql([expected]);
    expect(await rawRows(db, returning('insert into projects (id, lead_id, budget) values (9, 9, 900)'))).to.eql([
      expected,
    ]);
  });

  it("cannot be turned to another table's row by a name that hides its own", async () => {
    const sql = 'update projects set is_public = (select budget from (select 2 as lead_id) projects)';
    await refusal(guard().db(LEAD).raw(sql), 'UNSUPPORTED_SQL', 'alias of its own');
  });

  it('is not opened by an earlier assignment of the same update', async () => {
    const outcome = await guard()
      .db(LEAD)
      .raw('update projects set lead_id = 2, is_public = budget where id = 3')
      .catch(({ code }) => code);
    if (engine.kind === 'mariadb') expect(outcome).to.equal('UNSUPPORTED_SQL');
    expect(await world.plain('projects').where({ id: 3 }).pluck('is_public')).to.eql([
      engine.kind === 'mariadb' ? 0 : null,
    ]);
  });

  for (const otherwise of [null, 0, 'budget - budget % 300']) {
    it(`of ${otherwise} is not stored by saving a fetched row whole`, async () => {
      const { db } = world.guard([EVERYTHING, { ...BUDGETS, otherwise }]);
      const row = await db(LEAD)('projects').where({ id: 3 }).first();
      const save = (changes) =>
        db(LEAD)('projects')
          .where({ id: 3 })
          .update({ ...row, ...changes });
      await refusal(save({ name: 'New' }), 'WRITE_DENIED', 'projects.budget');
      await refusal(save({ lead_id: LEAD.id }), 'WRITE_DENIED', 'projects.budget');
      await refusal(db(LEAD)('projects').insert(row).onConflict('id').merge(), 'WRITE_DENIED');
      expect(await stored()).to.eql([100, 200, 400, 800]);
      expect([
        await save({ budget: 5 }),
        await db(ADMIN)('projects').where({ id: 1 }).update({ budget: row.budget }),
      ]).to.eql([1, 1]);
      expect(await stored()).to.eql([row.budget, 200, 5, 800]);
    });
  }

  it('takes an aggregate only over a table of its own', async () => {
    const mask = (keys) =>
      world
        .guard([EVERYTHING, { ...BUDGETS, ...keys }])
        .db(MEMBER)('projects')
        .pluck('budget');
    for (const keys of [
      { otherwise: 'avg(budget)' },
      { otherwise: 'max(budget) over ()' },
      { otherwise: '(select max(projects.budget) from plans)' },
      { where: 'count(*) > 9' },
    ])
      await refusal(mask(keys), 'INVALID_POLICY', 'an aggregate or a window');
    expect(await mask({ otherwise: '(select max(p.budget) from projects p)' })).to.eql([800, 800, 800, 800]);
  });

  it('keeps an upsert from finding a row by it', async () => {
    const { db } = guard({ ...BUDGETS, name: 'names', fields: 'projects.name' });
    const upsert = (name) =>
      db(LEAD)('projects').insert({ id: 9, name, is_public: 5 }).onConflict('name').merge(['is_public']);
    await refusal(upsert('Merger'), 'WRITE_DENIED');
    await upsert('Move');
    expect(await idsOf(world.plain('projects').where({ is_public: 5 }))).to.eql([2]);
  });

  it('shows a column that has been added since through *', async () => {
    const { db } = guard(BOUNDARY);
    await db(MEMBER)('projects');
    await world.plain.raw('alter table projects add column extra int default 5');
    const [row] = await db(MEMBER)('projects').finally(() => world.plain.raw('alter table projects drop column extra'));
    expect(row).to.include({ extra: 5, budget: null });
  });

  if (engine.kind === 'postgres')
    it("is not quoted by the database's error", async () => {
      await world.plain.raw('alter table projects add constraint small check (is_public < 9)');
      const error = await failure(
        guard().db(LEAD)('projects').where({ id: 3 }).whereNull('budget').update({ is_public: 9 }),
      );
      await world.plain.raw('alter table projects drop constraint small');
      expect([error.code, error.detail]).to.eql(['23514', undefined]);
    });
});

/** A type, a value of it, and another for the mask. */
const TYPES = {
  sqlite: [
    ['integer', '5', '0'],
    ['real', '1.5', '2'],
    ['text collate nocase', "'Abc'", '7'],
    ['blob', "x'01'", "x'02'"],
    ['boolean', '1', 'false'],
  ],
  mariadb: [
    ['int', '5', 'round(7.2)'],
    ['bigint unsigned', '18446744073709551615', '0'],
    ['decimal(10,2)', '1.5', '0'],
    ['float', '1.1', '0'],
    ['varchar(9) collate latin1_german2_ci', "'Abc'", '7'],
    ['varchar(9) collate utf8mb4_bin', "'Abc'", "'x'"],
    ["enum('z','a')", "'z'", "'a'"],
    ['date', "'2020-02-03'", "'2000-01-01'"],
    ['datetime(3)', "'2020-02-03 04:05:06.7'", "'2000-01-01'"],
    ['time', "'04:05'", "'00:00'"],
    ['year', '2020', '2000'],
    ['json', `'{"a": 1}'`, "'{}'"],
    ['blob', "x'01'", "x'02'"],
    ['bit(8)', '65', undefined],
  ],
  postgres: [
    ['int', '5', 'round(7.2)'],
    ['bigint', '5', '0'],
    ['numeric(10,2)', '1.5', '0'],
    ['real', '1.1', '0'],
    ['char(5)', "'Abc'", "'x'"],
    ['text collate "C"', "'Abc'", '7'],
    ['mood', "'sad'", "'glad'"],
    ['date', "'2020-02-03'", "date_trunc('year', timestamp '2000-05-05')"],
    ['timestamptz', "'2020-02-03 04:05'", "'2000-01-01'"],
    ['int[]', "'{1}'", "'{}'"],
    ['json', `'{"a": 1}'`, "'{}'"],
    ['boolean', 'true', 'false'],
  ],
};

onEach('a masked column', (engine) => {
  const types = TYPES[engine.kind];
  const world = useWorld(engine, async (knex) => {
    if (engine.kind === 'postgres') await knex.raw("create type mood as enum ('sad', 'glad')");
    for (const [index, [type, value, shown = 'null']] of types.entries())
      for (const [table, second] of Object.entries({ t: value, shown, nulls: 'null' }))
        await runAll(
          knex,
          `create table ${table}${index} (id int primary key, n int, v ${type})`,
          `insert into ${table}${index} values (1, 0, ${value})`,
          `insert into ${table}${index} values (2, 0, ${second})`,
        );
  });

  for (const [index, [type, value, shown]] of types.entries()) {
    it(`of type ${type} keeps its type, collation and name`, async () => {
      const comparisons =
        type === 'json'
          ? []
          : [
              `v = ${value}`,
              ...(/^'A/.test(value) ? ["v = 'aBC'", "v < 'a'", "v = '7'"] : []),
              ...(type === 'integer' ? ["v = '5'"] : []),
            ];
      const statements = [
        'select * from % order by id',
        'select V from % order by id',
        'select x.*, count(*) as c from % x group by x.id order by x.id',
        ...comparisons.map((test) => `select id from % where ${test} order by id`),
      ];
      for (const [copy, otherwise] of [['nulls', null], ...(shown ? [['shown', shown]] : [])]) {
        const { as } = world.protect([EVERYTHING, { fields: `t${index}.v`, where: 'id = :user.id', otherwise }]);
        for (const sql of statements)
          expect(await as({ id: 1 }, sql.replace('%', `t${index}`)), sql).to.eql(
            await rawRows(world.plain, sql.replace('%', copy + index)),
          );
      }
    });

    it(`of type ${type} equals its old value`, async () => {
      const cast = type === 'json' && engine.kind === 'postgres' ? '::text' : '';
      const { as, knex } = world.protect([
        EVERYTHING,
        { fields: `t${index}.*`, actions: 'update', allow: true, check: `v${cast} = :old.v${cast}` },
      ]);
      const update = (next) => as({}, knex(`t${index}`).update({ n: knex.raw('n + 1'), v: knex.raw(next) }));
      expect(await update('v')).to.equal(2);
      await refusal(update(shown ?? '66'), 'WRITE_DENIED');
      await world.plain(`t${index}`).update({ n: 0 });
    });
  }
});

/** A type, a value of it, and a mask that JavaScript cannot hold as the database does. */
const INEXACT = {
  sqlite: [['real', '1.1', 'v / 3']],
  mariadb: [
    ['datetime(6)', "'2020-03-04 10:11:12.123956'", 'v - interval 1 year'],
    ['float', '1.1', 'v / 3'],
    ['binary(4)', "'abcd'", "'x'"],
  ],
  postgres: [
    ['timestamptz', "'2020-03-04 10:11:12.123956'", "v - interval '1 year'"],
    ['timestamp', "'2020-03-04 10:11:12.123956'", "v - interval '1 year'"],
    ['real', '1.1', 'v / 3'],
  ],
};

onEach('a mask that loses digits on its way', (engine) => {
  const world = useWorld(engine);
  for (const [index, [type, value, otherwise]] of INEXACT[engine.kind].entries())
    it(`is not stored in a ${type} by saving a fetched row whole`, async () => {
      const table = `t${index}`;
      await runAll(
        world.plain,
        `create table ${table} (id int primary key, v ${type})`,
        `insert into ${table} values (1, ${value})`,
      );
      const { estrela } = world.protect([EVERYTHING, { fields: `${table}.v`, where: 'id = :user.id', otherwise }]);
      const db = estrela.as({ user: { id: 2 } });
      await refusal(
        db(table)
          .where({ id: 1 })
          .update(await db(table).first()),
        'WRITE_DENIED',
        `${table}.v`,
      );
      expect(
        await db(table)
          .where({ id: 1 })
          .update({ v: db.raw(value) }),
      ).to.equal(1);
    });
});
