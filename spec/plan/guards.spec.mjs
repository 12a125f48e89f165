import { expect } from 'chai';
import { firsts } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { failure, rawRows, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const FILTERS = {
  'a column': 'owner = :user.id',
  'a subquery': 'owner in (select owner from members where member = :user.id)',
  either: 'owner in (select owner from members where member = :user.id) or owner is null',
};

/** Row 2 of `secrets` is hidden, and can be asked about by its id or its word. Row 2 of `things` is open, and holds a zero. */
const create = (hidden) => (knex) =>
  runAll(
    knex,
    'create table secrets (id int primary key, owner int, word varchar(9), n int, thing int, unique (word))',
    'create index by_word on secrets (thing, n)',
    `insert into secrets values (1, 1, 'mine', 1, 1)${hidden ? ", (2, 2, 'hush', 0, 2)" : ", (3, 2, 'else', 1, 1)"}`,
    'create table things (id int primary key, n int)',
    'insert into things values (1, 1), (2, 0)',
    'create table members (owner int, member int, primary key (member, owner))',
    'insert into members values (1, 1), (2, 2), (7, 1), (8, 1), (9, 1)',
  );

onEach(
  'an expression that can fail',
  (engine) => {
    const { kind } = engine;
    const [one, other] = [true, false].map((hidden) => useWorld(engine, create(hidden)));
    /** Fails if its argument is zero. */
    const fails = (x) =>
      ({
        postgres: `(1 / ${x})`,
        mariadb: `exp(1000 - 1000 * ${x})`,
        sqlite: `abs(-9223372036854775807 - (${x} = 0))`,
      })[kind];
    const zero = { postgres: '(length(now()::text) * 0)', mariadb: '0', sqlite: '0' }[kind];
    const policiesFor = (where) => [
      { fields: 'secrets.*', actions: ['read', 'update', 'delete'], where },
      { fields: 'things.*', allow: true },
    ];

    const STATEMENTS = [
      `select id from secrets where word = 'hush' and n > ${fails(zero)}`,
      `select id from secrets where word like 'hu%' and (n = 5 or id > ${fails(zero)})`,
      `select id from secrets where thing = 2 and n < ${fails(zero)}`,
      `select id from secrets where word like 'hu%' and id > (select max(${fails('n')}) from things)`,
      `select id from secrets where word like 'hu%' and n > (select id from things)`,
      `select id from secrets where word like 'hu%' and id in (select id from things where ${fails('n')} > 0)`,
      `select id from secrets where word like 'hu%' and id not in (select ${fails('n')} from things)`,
      `select id from secrets s where word = 'hush' and exists (select 1 from things t where t.id = s.thing and ${fails('t.n')} > 0)`,
      `select s.id from secrets s join things t on t.id = s.thing where s.word = 'hush' and ${fails('t.n')} > 0`,
      `select s.id from secrets s, things t where s.word = 'hush' and t.id = 2 and ${fails('t.n')} > 0`,
      `select s.id from things t, secrets s where t.id = 2 and s.word like 'hu%' and s.id > ${fails('t.n')}`,
      `select s.id from things t left join secrets s on s.word like 'hu%' and s.id > ${fails('t.n')} where t.id = 2`,
      `select t.id from things t left join secrets s on s.thing = t.id and ${fails('t.n')} > 0`,
      `select s.id from things t right join secrets s on s.thing = t.id where ${fails('t.n')} is not null`,
      `select t.id from things t where t.id = 2 and not exists (select 1 from secrets s where s.word like 'hu%' and s.id > ${fails('t.n')})`,
      `select t.id from things t where not exists (select 1 from secrets s where s.id >= t.id and s.word like 'hu%' and s.n < ${fails(zero)})`,
      `select t.id from things t join secrets s on s.n = t.id where s.word = 'hush' and ${fails('t.id')} > 0`,
      `select count(*), (select count(*) from secrets where word like 'hu%' and n < ${fails(zero)}) from things where 1 = 0`,
      `select (select count(*) from things t where t.id = ${fails('s.n')}) from secrets s where s.id = 2`,
      `select s.id, (select count(*) from things t where t.id = ${fails('s.n')}) from secrets s where s.id = 2 group by s.id, s.n`,
      `select count(*) from secrets where id = 2 having count(distinct ${fails('n')}) = 2`,
      `select id from secrets where id = 2 order by ${fails('n')}`,
      `select * from (select id, ${fails('n')} as k from secrets) d where k > 0 and id = 2`,
      `select * from (select * from secrets) d where ${fails('coalesce(n, 0)')} > 0 and id = 2`,
      `with w as (select * from secrets where word like 'hu%' and n < ${fails(zero)}) select id from w union all select id from things`,
      `update secrets set n = 1 where word like 'hu%' and (n = 7 or n < ${fails(zero)})`,
      `update secrets set n = 1 where word = 'hush' and n < ${fails(zero)}`,
      `delete from secrets where word like 'hu%' and id in (select id from things where ${fails('n')} > 0)`,
      ...{
        postgres: [
          "select id from secrets where word like 'hu%' and word ~ (left(now()::text, 0) || '(')",
          "select id from secrets where word like 'h' || left(now()::text, 0) || chr(92)",
          "select id from secrets where word like 'hus\\'",
          'select id from secrets s where id = 2 and exists (select 1 from generate_series(1, 1 / s.n))',
          'select s.id from secrets s, generate_series(1, 1 / s.n) where s.id = 2',
          'select s.id from secrets s, lateral (select 1 / s.n as k) l where s.id = 2 and l.k > 0',
        ],
        mariadb: [
          `select id, n from secrets where id = 2 having ${fails('n')} > 0`,
          "update secrets set n = 1 where word like 'hu%' and n = concat('x', '')",
          "update secrets set n = 1 where word like 'hu%' and n > 1 / 0",
          'update secrets set n = 1 where id = 2 and word = 0',
          'update secrets set n = 1 where id = 2 and word',
          'update secrets set n = 1 where id = 2 and word in (select n from things)',
          'update secrets set n = 1 where id = 2 and 5 / n > 1',
          "update secrets s join things t on t.id = s.thing set s.n = 1 where s.word like 'hu%' and s.n = 'x'",
        ],
        sqlite: ["select id from secrets where word like 'hu%' and id in (select value from json_each('['))"],
      }[kind],
    ];

    for (const [name, where] of Object.entries(FILTERS)) {
      for (const sql of STATEMENTS) {
        it(`tells nothing of a hidden row, under a filter on ${name}: ${sql}`, async () => {
          const outcomes = [one, other].map((world) =>
            world
              .protect(policiesFor(where))
              .as(USER, sql)
              .then(
                (rows) => JSON.stringify(rows),
                (error) => error.message.replace(/spec\d+/g, ''),
              ),
          );
          const [first, second] = await Promise.all(outcomes);
          expect(first).to.equal(second);
          expect(first).not.to.include('cannot be kept');
        });
      }
    }

    it('does tell of one under the same filter written by hand', async () => {
      const sql = `select id from secrets where id + 0 = 2 and ${fails('n')} > 0 and (select owner) = 1`;
      await failure(rawRows(one.plain, sql));
      expect(await rawRows(other.plain, sql)).to.eql([]);
    });

    it('is not evaluated where the statement itself keeps it from that', async () => {
      const { as } = one.protect(policiesFor(FILTERS['a column']));
      for (const condition of [
        `${zero} = 0 or id = ${fails(zero)}`,
        `case when n = 1 then 1 = 1 else id = ${fails(zero)} end`,
      ])
        expect(firsts(await as(USER, `select id from secrets where ${condition}`))).to.eql([1]);
    });

    it('may be there any number of times', async () => {
      const { as } = one.protect(policiesFor(FILTERS['a column']));
      for (const operator of ['and', 'or']) {
        const conditions = Array(100)
          .fill(`${fails('n')} is not null`)
          .join(` ${operator} `);
        expect(firsts(await as(USER, `select id from secrets where owner = 1 and ${conditions}`))).to.eql([1]);
      }
    });

    it('meets no group that is too small', async () => {
      const { as } = one.protect([{ aggregate: 'count(things.*)', by: 'things.id', minGroupSize: 2, allow: true }]);
      const risky = `${fails('(count(*) - 1)')} > 0`;
      expect(
        await as(USER, `select id, count(*) from things group by id having ${fails('id')} is not null and ${risky}`),
      ).to.eql([]);
      expect(
        await as(
          USER,
          `select * from (select id, count(*) as c from things group by id) d where ${fails('(c - 1)')} > 0`,
        ),
      ).to.eql([]);
    });

    it('leaves the columns of a derived table as they are, in a stream too', async () => {
      const { as, knex } = one.protect(policiesFor(FILTERS['a column']));
      const query = () => knex.from(knex('secrets').select('id', 'n').as('d')).whereRaw(`${fails('n')} > 0`);
      expect([await as(USER, query()), await as(USER, () => query().stream().toArray())]).to.eql(
        Array(2).fill([{ id: 1, n: 1 }]),
      );
    });

    if (kind === 'postgres') {
      it('lets a table with a json column be grouped by its key', async () => {
        await runAll(
          one.plain,
          'create table parts (id int primary key, owner int, spec json)',
          "insert into parts values (1, 1, '{}'), (2, 2, '{}')",
        );
        const { as } = one.protect([
          ...policiesFor(FILTERS['a column']),
          { fields: 'parts.*', where: FILTERS['a column'] },
        ]);
        const sql =
          'select count(*) from (select p.*, sum(s.n) from parts p join secrets s on s.thing = p.id where 1 / s.n > 0 group by p.id) x';
        expect(firsts(await as(USER, sql))).to.eql([1]);
      });

      it('is not sorted by in a parallel worker before a filter that has become a join', async () => {
        await runAll(
          one.plain,
          'create table many (id int primary key, owner int, n int)',
          'insert into many select i, 1 + i % 2, 1 - i % 2 from generate_series(1, 20000) s (i)',
          'analyze many, members',
        );
        const settings =
          'set parallel_setup_cost = 0; set parallel_tuple_cost = 0; set min_parallel_table_scan_size = 0; set enable_hashjoin = off; set enable_mergejoin = off';
        const knex = {
          pool: { afterCreate: (connection, done) => connection.query(settings, (error) => done(error, connection)) },
        };
        const filter = 'exists (select 1 from members m where m.member = 1 and m.owner + 0 = many.owner)';
        const { as } = one.protect([{ fields: 'many.*', where: filter }], { knex });
        await failure(rawRows(one.connect(knex), `select id from many where ${filter} order by 1 / n, id limit 1`));
        for (const order of ['1 / n', '1 / n desc nulls last', 'k'])
          expect(firsts(await as(USER, `select id, 1 / n as k from many order by ${order}, id limit 1`))).to.eql([2]);
      });
    }

    if (kind !== 'mariadb') {
      it('has no guard if an index holds it for every row, and says so if one holds it for some', async () => {
        const key = { postgres: 'cast(body as int)', sqlite: "json_extract(body, '$')" }[kind];
        await runAll(
          one.plain,
          ...['whole', 'partial'].map((name) => `create table ${name} (id int primary key, owner int, body text)`),
          "insert into partial values (1, 1, '5'), (2, 2, 'poison')",
          `create index on_all on whole ((${key}))`,
          `create index on_some on partial ((${key})) where owner = 1`,
        );
        const { estrela, as } = one.protect([{ fields: ['whole.*', 'partial.*'], where: FILTERS['a subquery'] }]);
        const [whole, partial] = await Promise.all(
          ['whole', 'partial'].map((name) =>
            estrela.explain({ user: USER }, `select id from ${name} where ${key} = 5`),
          ),
        );
        expect(whole.sql).to.include(`(${key} = 5) and`);
        expect([whole.unindexed, partial.unindexed.map(({ expression }) => expression)]).to.eql([
          undefined,
          [kind === 'postgres' ? key : `${key} = 5`],
        ]);
        expect(partial.unindexed[0].advice).to.include('Index the expression on all rows');
        expect(firsts(await as(USER, partial.statement))).to.eql([1]);
      });
    }

    if (kind === 'postgres') {
      it('is not taken for an indexed one that differs in a type, a unit or a bound key', async () => {
        await runAll(
          one.plain,
          'create table sums (id int primary key, owner int, n int, meta jsonb)',
          `insert into sums values (1, 1, 1, '{"a": 1, "b": 1}'), (2, 2, 2000000000, '{"a": 1, "b": "poison"}')`,
          "create index on sums ((n::bigint * 2), (n * 3::bigint), ((meta ->> 'a')::int))",
        );
        const { as, knex } = one.protect([{ fields: 'sums.*', where: FILTERS['a subquery'] }]);
        for (const [condition, ...bindings] of [
          ['n * 2 > 0'],
          ['n * 3 > 0'],
          ['(meta ->> ?)::int = 1', 'a'],
          ['(meta ->> ?)::int = 1', 'b'],
        ])
          expect(await as(USER, knex('sums').whereRaw(condition, bindings).pluck('id'))).to.eql([1]);
      });
    }
  },
  engines,
);
