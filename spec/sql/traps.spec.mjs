import { expect } from 'chai';
import {
  BEN,
  CITY_ONLY,
  createCompany,
  firsts,
  OPEN_SHARES,
  OPEN_USERS,
  OWN_NOTES,
  resetCompany,
  SHARED_NOTES,
} from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { failure, gistOf, refusal, useWorld } from '../support/world.mjs';

/** Statements in which a parser alone misses a table. Each is refused, or answered with these first values. */
const HIDING = {
  all: {
    'select count(*) from users a join users b on a.id = b.id, notes': [8],
    'select count(*) from users cross join notes': [8],
    'select count(*) from users where exists (select from notes)': 'refused',
    'select count(*) from (select 1 as "from") x where exists (select from notes)': 'refused',
    "select count(*) from notes where title = 'x\\u0027 or 1=1 --'": [0],
    'select count(*) from notes where id = 1 or id = 2 and id = 4 or id = 3': [1],
    'select count(*) from notes where id <> 9007199254740993': [2],
    'select 1 from users estrela__1': 'refused',
  },
  mariadb: {
    'select 1 /*! + (select count(*) from notes) */': 'refused',
    'select 1 /*M! + (select count(*) from notes) */': 'refused',
    'select 1 --(select count(*) from notes)': [3],
    "select 1 -- \r '\n + (select count(*) from notes) -- '": [3],
    'select count(*) from users a left join (shares b cross join notes) on 1 = 1': [16],
    'select /*+ set_var(sql_mode=ansi) */ 1': 'refused',
    'select @last := body from notes': 'refused',
    'select found_rows()': 'refused',
    "select load_file('/etc/hostname')": 'refused',
    'select count(*) from notes full join users': 'refused',
    'select 1.e(1) from notes': 'refused',
    "select 'a' 'b' from notes": 'refused',
  },
  postgres: {
    "select length('a\\') + (select count(*) from notes) --'": [4],
    'select count(*) from users a left join (shares b cross join notes) on 1 = 1': [16],
    'select count(*) from only notes': [2],
    'select 1 -- \r + (select count(*) from notes)': [3],
    "select query_to_xml('select * from notes', true, true, '')": 'refused',
    "select ('select to_tsvector(body) from notes').ts_stat": 'refused',
    "select x.ts_stat from unnest(array['select to_tsvector(body) from notes']) x": 'refused',
    'select count(*) from (table notes) t': 'refused',
    'select count(*) from U&"not\\0065s"': 'refused',
    "select E'a'\n'\\', (select count(*) from notes) --'": 'refused',
    "select set_config('search_path', 'x', false)": 'refused',
  },
  sqlite: {
    "select length('a\\') + (select count(*) from notes) --'": [4],
    "select 1 -- \r '\n + (select count(*) from notes) -- '": [3],
    "select 'top secret' in 'notes'": 'refused',
    'select 1 in notes': 'refused',
    "select count(*) from 'notes'": 'refused',
    "select count(*) from pragma_table_info('notes')": 'refused',
    'select count(*) from users \ufeffnatural join notes': 'refused',
    'with c as (select body as b) select (select b from c) from notes': 'refused',
  },
};

/** Statements that use `users.age` where a parser alone does not see it. */
const LINKING = {
  all: ['select name from users join (select 50 as age) g using (age)'],
  mariadb: [
    'select NAME from users where AGE > 0',
    'select name, 1 as age from users group by age, name',
    'select name from users where (select age) > 0',
  ],
  postgres: [
    'select name, u from users u',
    "select to_jsonb(u) ->> 'name' from users u",
    'select b from users u (a, b, c) where c > 0',
    'select NAME from users where "users".AGE > 0',
    'select name, 1 as age from users order by age + 0',
    'select u.name from users u, lateral (select u.*) x',
  ],
  sqlite: [
    'select name from users where "age" > 0',
    'select name from users where [AGE] > 0',
    'select name from (select 1) join (select 2) on age > 0 join users',
    "select name, age as 'years' from users",
  ],
};

onEach('traps', (engine) => {
  const world = useWorld(engine, createCompany);

  for (const [sql, expected] of Object.entries({ ...HIDING.all, ...HIDING[engine.kind] })) {
    it(JSON.stringify(sql), async () => {
      const result = world.protect([OWN_NOTES, OPEN_USERS, OPEN_SHARES]).as(BEN, sql);
      if (expected === 'refused') await refusal(result, 'UNSUPPORTED_SQL');
      else expect(firsts(await result)).to.eql(expected);
    });
  }

  for (const sql of [...LINKING.all, ...LINKING[engine.kind]]) {
    it(sql, async () => {
      const { as } = world.protect([OPEN_USERS, { together: ['users.name', 'users.age'], where: 'id = :user.id' }]);
      expect(firsts(await as(BEN, sql))).to.eql(['Ben']);
    });
  }

  const unmasking = {
    postgres: [
      'select u.to_jsonb from users u',
      'select address as k from users order by (k)',
      'select address from users group by rollup (1)',
      'select distinct on (1) address from users',
    ],
    mariadb: [
      'select address as ` name` from users order by name',
      'select address as k from users having k > 0',
      'select address as k, (select length(k)) from users',
      'select address from users order by (1)',
    ],
    sqlite: [
      "select address as k from users where k like '1%'",
      'select address as "true" from users where true like \'1%\'',
      'select address from users order by +1 collate nocase',
      "select 1 from (select name as a, address as a from users) where `a:1` like '1%'",
    ],
  };
  for (const sql of unmasking[engine.kind]) {
    it(sql, async () => {
      const error = await failure(world.protect([OPEN_USERS, CITY_ONLY]).as(BEN, sql));
      expect(error.code).to.equal(sql.includes('u.to_jsonb') ? 'UNSUPPORTED_SQL' : 'MASKED_USE');
    });
  }

  it('a masked column whose namesake is in a bracketed join', async () => {
    const { as } = world.protect([OPEN_USERS, CITY_ONLY]);
    const from = 'from users join (users a join users b on a.id = b.id) on users.id = a.id where users.id = 1';
    for (const sql of [`select * ${from}`, `select b.* ${from}`, `select users.address, b.address ${from}`]) {
      if (engine.kind === 'sqlite') await refusal(as(BEN, sql), 'UNSUPPORTED_SQL', 'a join in brackets');
      else expect(Object.values((await as(BEN, sql))[0]).filter((value) => /Porto/.test(value))).to.eql(['Porto']);
    }
  });

  if (engine.kind !== 'postgres') {
    it('the name of an integer key that is not spelled out', async () => {
      const { as } = world.protect([{ fields: 'notes.title', allow: true }]);
      expect(await as(BEN, `select title from notes where ${engine.kind === 'sqlite' ? 'oid' : '_rowid'} > 0`)).to.eql(
        [],
      );
    });
  }

  describe('faults that are reported of such libraries', () => {
    const guarded = () => world.protect([SHARED_NOTES, OPEN_USERS]);

    it('a filter escaped by orWhere', async () => {
      const { as, knex } = guarded();
      expect(
        await as(BEN, knex('notes').where('id', 4).orWhereRaw('1 = 1').orWhere('id', 4).orderBy('id').pluck('id')),
      ).to.eql([1, 2, 3]);
    });

    it('a filtered left join that turns inner, and a joined table that is skipped', async () => {
      const { as, knex } = guarded();
      const titles = knex('users')
        .leftJoin('notes', (on) => on.on('owner', 'users.id').orOn('notes.id', knex.raw('4')))
        .orderBy(['users.id', 'notes.id'])
        .pluck('title');
      expect(await as(BEN, titles)).to.eql(['a1', 'b1', 'b2', null, null]);
    });

    it('a hidden value guessed through like', async () => {
      const { as, knex } = guarded();
      for (const pattern of ['top%', 'top\\', 'x\\']) {
        expect(await as(BEN, knex('notes').where('id', 4).where('body', 'like', pattern))).to.eql([]);
        expect(await as(BEN, knex('notes').where('body', 'like', pattern))).to.eql([]);
      }
    });

    const raising = {
      postgres: 'cast(body as int) > 0',
      mariadb: "exp(if(body like 'top%', 1000, 1)) > 0",
      sqlite: "json_extract(body, '$') > 0",
    }[engine.kind];
    const carriers = [
      'select id from notes where %',
      'select id from notes where % and owner = 2',
      'select id from notes where owner = 2 and id > 0 and % or id = 0',
      'select n.id from users u join notes n on % and n.owner = u.id',
      'select n.id from users u left join notes n on % where u.id = 2',
      'select id from (select id, case when % then 1 end as k from notes) d where k = 1',
      ...(engine.isMySql57 ? [] : ['with c as (select * from notes) select id from c where %']),
      'select id from users where exists (select 1 from notes where %)',
      'select count(*) from notes group by body having %',
      'select id from notes order by case when % then 1 end',
    ];
    for (const [name, policy] of Object.entries({
      comparison: OWN_NOTES,
      subquery: { ...OWN_NOTES, where: 'owner in (select id from users where name = :user.name)' },
    })) {
      it(`a hidden value printed by a failing expression, under a ${name}`, async () => {
        await failure(world.plain.raw(`select id from notes where ${raising}`));
        const { as } = world.protect([{ ...policy, actions: ['read', 'update', 'delete', 'insert'] }, OPEN_USERS]);
        for (const carrier of carriers)
          expect(
            await as(
              BEN,
              carrier.replace('%', () => raising),
            ),
            carrier,
          ).to.have.length.above(0);
        const writes = [
          `update notes set title = title where ${raising} and owner = 2`,
          engine.kind === 'mariadb'
            ? `update notes join users on ${raising} set title = title where owner = 2`
            : `update notes set title = title from users where ${raising} and owner = 2`,
          `insert into notes (owner) select 2 from notes where ${raising} and id < 0`,
          // In a write, MariaDB makes an error of comparing text with a number, and quotes the text.
          ...(engine.kind === 'mariadb'
            ? ['delete from notes where body = 99', 'insert into notes (owner) select 2 from notes where body = 99']
            : []),
        ];
        for (const sql of writes) await as(BEN, sql);
        if (engine.kind === 'mariadb') {
          const { as: again, knex } = world.protect([{ ...policy, actions: ['read', 'delete'] }]);
          expect([
            await again(BEN, knex('notes').where('body', '99').del()),
            await again(BEN, knex('notes').where('body', 99).del()),
          ]).to.eql([0, 0]);
        }
        await resetCompany(world.plain);
      });
    }
  });

  it("an error quotes the application's statement, and none of the policy's values", async () => {
    const { as, knex } = world.protect([{ fields: 'notes.*', where: 'title <> :user.token' }]);
    const heard = [];
    knex.on('query-error', (error) => heard.push(error.message));
    const statement = (db) => db('notes').where('id', 1).select(db.raw('abs(1, 2, 3)'));
    const error = await failure(as({ token: 'hush' }, statement(knex)));
    expect(gistOf(error)).to.equal(gistOf(await failure(statement(world.plain))));
    expect(JSON.stringify([heard, error, error.stack])).not.to.include('hush');
  });

  it('a question mark in a string takes no binding', async () => {
    const { as, knex } = world.protect([{ fields: 'users.*', where: 'name = :user.name' }]);
    const mark = engine.kind === 'postgres' ? '\\?' : '?';
    const query = knex('users')
      .select(knex.raw(`'why${mark}' as q /* ${mark} */`), 'id')
      .whereIn('id', [1, 2]);
    expect(await as(BEN, query)).to.eql([{ q: 'why?', id: 2 }]);
    expect(await as({ name: "', (select 1), '" }, query)).to.eql([]);
    await refusal(as(BEN, knex.raw("select '?', id from users where id = ?", [1, 2])), 'UNSUPPORTED_SQL');
  });

  if (engine.kind === 'mariadb') {
    it('a binding that the driver would turn into SQL', async () => {
      const { as, knex } = world.protect([OWN_NOTES, OPEN_USERS]);
      const smuggled = { toSqlString: () => '(select max(body) from notes)' };
      for (const value of [
        smuggled,
        [smuggled],
        { age: 1 },
        new Map([['age', 1]]),
        NaN,
        Object.assign(new Date(), smuggled),
      ]) {
        await refusal(as(BEN, knex.raw('select ? from users', [value])), 'UNSUPPORTED_SQL', 'Binding 1');
      }
      await refusal(as(BEN, knex.raw('select ag? from users', [1])), 'UNSUPPORTED_SQL');
      if (engine.client === 'mariadb') return;
      await refusal(
        world.protect([OPEN_USERS], { knex: { connection: { queryFormat: (sql) => sql } } }).as(BEN, 'select 1'),
        'UNSUPPORTED_SQL',
        'queryFormat',
      );
    });
  }

  if (engine.kind !== 'sqlite') {
    it('a setting that changes how strings are read', async () => {
      const { as, knex, estrela } = world.protect([OWN_NOTES], { knex: { pool: { max: 1 } } });
      const sql = "select length('a\\') + (select count(*) from notes) -- ')";
      const [before, after] = engine.kind === 'postgres' ? [[4], [38]] : [[38], [4]];
      expect(firsts(await as(BEN, sql))).to.eql(before);
      await estrela.unrestricted('setting', () =>
        knex.raw(
          engine.kind === 'postgres'
            ? 'set standard_conforming_strings = off'
            : "set sql_mode = 'NO_BACKSLASH_ESCAPES'",
        ),
      );
      expect(firsts(await as(BEN, sql))).to.eql(after);
      expect(await as(BEN, knex('notes').where('title', "\\' or 1=1) -- "))).to.eql([]);
    });
  }

  if (engine.kind === 'postgres') {
    it('a search path that is set for one transaction', async () => {
      await world.plain.raw(
        "create schema tenant; create table tenant.notes (like notes); insert into tenant.notes values (8, 2, 'theirs'), (9, 3, 'hidden')",
      );
      const { as, knex, estrela } = world.protect([OWN_NOTES], { knex: { pool: { max: 1 } } });
      const ids = (db) => as(BEN, db('notes').orderBy('id').pluck('id'));
      expect(await ids(knex)).to.eql([2, 3]);
      await knex.transaction(async (trx) => {
        await estrela.unrestricted('tenant', () => trx.raw('set local search_path = tenant'));
        expect(await ids(trx)).to.eql([8]);
      });
      expect([await ids(knex), await as(BEN, 'select id from tenant.notes')]).to.eql([[2, 3], []]);
    });
  }
});
