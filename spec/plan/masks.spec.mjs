import { expect } from 'chai';
import { EVERYTHING } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { rawRows, refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const mask = (field, change, more) => ({
  phase: 'post',
  fields: field,
  handler: (rows) => rows.forEach(change),
  ...more,
});
const NO_EMAIL = mask('people.email', (row) => (row.email = null));
const NO_SSN = mask('people.ssn', (row) => (row.ssn = '***'));
const plain = (rows) => rows.map((row) => ({ ...row }));

onEach('masks that meet', (engine) => {
  const { kind } = engine;
  const world = useWorld(engine, (knex) =>
    runAll(
      knex,
      'create table people (id int primary key, email varchar(40) not null, ssn varchar(20), age int, phone varchar(20) unique, seen int)',
      "insert into people values (1, 'a@x', '111', 30, '111', 0), (2, 'b@x', '222', 60, '222', 0)",
      'create table posts (id int primary key, author int)',
      'insert into posts values (1, 1), (2, 2), (3, null)',
      'create table docs (meta json not null, author int, ssn varchar(20))',
      `insert into docs values ('null', 1, '111'), ('{"secret":true}', 2, '222')`,
      'create table loose (author int, ssn varchar(20))',
      "insert into loose values (1, '111'), (null, null)",
      'create view everyone as select id as author, ssn from people',
    ),
  );
  const read = async (policies, sql, options) =>
    plain(await world.protect([EVERYTHING, ...policies], options).as(USER, sql));

  it('a column that is fetched for a handler leaves the name of the one before it as it is', async () => {
    const sql = 'select ssn, age + 1 /* next year */ from people where id = 1';
    const [stored] = await rawRows(world.plain, sql);
    expect(await read([{ ...NO_SSN, needs: 'seen' }], sql)).to.eql([{ ...stored, ssn: '***' }]);
  });

  describe('an outer join', () => {
    const masked = [
      { email: null, ssn: '***' },
      { email: null, ssn: '***' },
      { email: null, ssn: null },
    ];
    for (const sql of [
      'select email, ssn from posts left join people p on p.id = author order by posts.id',
      'select email, ssn from people p right join posts on p.id = author order by posts.id',
      'select email, ssn from posts left join (select * from people) p on p.id = author order by posts.id',
      'with w as (select posts.id as n, email, ssn from posts left join people p on p.id = author) select email, ssn from posts left join w on w.n = posts.id order by posts.id',
    ]) {
      it(`takes no null of another handler for an absent row: ${sql}`, async () => {
        expect(await read([NO_EMAIL, NO_SSN], sql)).to.eql(masked);
      });
    }

    it('nor a null that a handler puts in the key', async () => {
      const rows = await read(
        [mask('people.id', (row) => (row.id = null), { filterable: true }), NO_SSN],
        'select p.id, ssn from posts left join people p on p.id = author order by posts.id',
      );
      expect(rows).to.eql(['***', '***', null].map((ssn) => ({ id: null, ssn })));
    });

    it('nor a JSON null', async () => {
      const rows = await read(
        [mask('docs.ssn', (row) => (row.ssn = '***'))],
        'select meta, ssn from posts left join docs using (author) order by id',
      );
      expect(rows.map(({ ssn }) => ssn)).to.eql(['***', '***', null]);
    });

    if (kind !== 'sqlite') {
      it('nor whatever a type parser makes null', async () => {
        const connection =
          kind === 'mariadb'
            ? { typeCast: (field, next) => (field.name === 'ssn' ? next() : (next(), null)) }
            : { types: { getTypeParser: (oid) => (oid === 23 ? () => null : String) } };
        const { knex, as } = world.protect([EVERYTHING, NO_SSN], { knex: { connection } });
        const rows = await as(
          USER,
          knex('posts').leftJoin('people as p', 'p.id', 'author').select('p.id', 'ssn').whereNotNull('author'),
        );
        expect(plain(rows)).to.eql(Array(2).fill({ id: null, ssn: '***' }));
      });
    }

    it('passes a row that is null throughout, and no absent one', async () => {
      const same = { mariadb: '<=>', postgres: 'is not distinct from', sqlite: 'is' }[kind];
      const policies = [mask('loose.ssn', (row) => (row.ssn = '***'))];
      const from = `from posts left join loose on loose.author ${same} posts.author`;
      expect(await read(policies, `select ssn ${from} order by id`)).to.eql([
        { ssn: '***' },
        { ssn: null },
        { ssn: '***' },
      ]);
      expect(
        await read(policies, `select * from (select loose.* ${from}) d order by coalesce(author, 0) desc limit 1`),
      ).to.eql([{ author: 1, ssn: '***' }]);
    });

    it('tells the absent rows of a view', async () => {
      const rows = await read(
        [mask('everyone.ssn', (row) => (row.ssn = '***'))],
        'select * from posts left join everyone using (author) order by id',
      );
      expect(rows).to.eql([
        { id: 1, author: 1, ssn: '***' },
        { id: 2, author: 2, ssn: '***' },
        { id: 3, author: null, ssn: null },
      ]);
    });

    it('tells them where rows are merged, by a column that is selected anyway', async () => {
      const seen = [];
      const watch = {
        phase: 'post',
        fields: 'people.*',
        masks: [],
        handler: (rows) => void seen.push(...rows.map(({ email }) => email)),
      };
      expect(
        await read([watch], 'select distinct email from posts left join people p on p.id = author'),
      ).to.have.length(3);
      expect(seen).to.have.members(['a@x', 'b@x']);
    });
  });

  describe("a handler's needs", () => {
    const NO_AGE = mask('people.age', (row) => (row.age = null));
    const OLD_SSN = mask('people.ssn', (row) => row.age >= 50 && (row.ssn = '***'), { needs: 'age' });

    it("hold no other handler's changes, whatever is selected", async () => {
      const ssns = [{ ssn: '111' }, { ssn: '***' }];
      expect(await read([NO_AGE, OLD_SSN], 'select ssn from people order by id')).to.eql(ssns);
      expect(await read([NO_AGE, OLD_SSN], 'select ssn, age from people order by id')).to.eql(
        ssns.map((row) => ({ ...row, age: null })),
      );
      expect(await read([NO_AGE, OLD_SSN], 'select age as a, ssn, age as b from people order by id')).to.eql(
        ssns.map((row) => ({ ...row, a: null, b: null })),
      );
      const { knex, as } = world.protect([EVERYTHING, NO_AGE, OLD_SSN]);
      expect(plain(await as(USER, () => knex('people').select('ssn', 'age').orderBy('id').stream().toArray()))).to.eql(
        ssns.map((row) => ({ ...row, age: null })),
      );
    });

    it('nor those of one that returns copies, or masks a column that is not selected', async () => {
      const copying = {
        phase: 'post',
        fields: 'people.*',
        masks: ['age'],
        handler: (rows) =>
          rows.flatMap((row) =>
            Array(2)
              .fill(0)
              .map(() => ({ ...row, age: 0 })),
          ),
      };
      expect((await read([copying, OLD_SSN], 'select ssn from people order by id')).map(({ ssn }) => ssn)).to.eql([
        '111',
        '111',
        '***',
        '***',
      ]);
    });

    it("do not undo another handler's mask", async () => {
      const rounding = mask('people.age', (row) => row.age >= 50 && (row.age = 50), { needs: 'age' });
      expect(await read([NO_AGE, rounding], 'select age from people order by id')).to.eql([{ age: null }, { age: 50 }]);
    });

    if (kind === 'postgres') {
      it('nor changes that were made in place', async () => {
        const policies = [
          mask('docs.meta', (row) => delete row.meta?.secret),
          mask('docs.ssn', (row) => row.meta?.secret && (row.ssn = '***'), { needs: 'meta' }),
        ];
        expect(await read(policies, 'select meta, ssn from docs order by author')).to.eql([
          { meta: null, ssn: '111' },
          { meta: {}, ssn: '***' },
        ]);
      });
    }
  });

  describe('an upsert', () => {
    const NO_PHONE = mask('people.phone', (row) => (row.phone = '***'));
    const probe = { id: 9, email: 'x', phone: '222', seen: 1 };
    afterEach(async () => {
      await world.plain('people').where('id', '>', 2).del();
      await world.plain('people').update({ seen: 0 });
    });

    it('may not find its row by a masked column', async () => {
      const { knex, as } = world.protect([EVERYTHING, NO_PHONE]);
      const columns = "people (id, email, phone) values (9, 'x', '222')";
      const upserts = [
        knex('people').insert(probe).onConflict('phone').merge(['seen']),
        ...{
          mariadb: [
            knex('people').insert(probe).onConflict('id').merge(['seen']),
            `insert into ${columns} on duplicate key update seen = 1 returning email`,
            `replace into ${columns}`,
          ],
          postgres: [
            knex('people').insert(probe).onConflict('phone').merge(['seen']).returning('email'),
            `insert into ${columns} on conflict on constraint people_phone_key do update set seen = 1`,
          ],
          sqlite: [
            knex('people').insert(probe).onConflict('phone').merge(['seen']).returning('email'),
            `insert into ${columns} on conflict do update set seen = 1`,
            `insert or replace into ${columns}`,
            "update or replace people set phone = '222' where id = 1",
          ],
        }[kind],
      ];
      for (const upsert of upserts) await refusal(as(USER, upsert), 'MASKED_USE', 'people.phone');
      expect(await world.plain('people').pluck('seen')).to.eql([0, 0]);
    });

    it('may by another key, or where the policy is filterable', async () => {
      const [strict, lenient] = [NO_PHONE, { ...NO_PHONE, filterable: true }].map((policy) =>
        world.protect([EVERYTHING, policy]),
      );
      await strict.as(
        USER,
        strict.knex('people').insert({ id: 1, email: 'x', seen: 5 }).onConflict('id').merge(['seen']),
      );
      await lenient.as(USER, lenient.knex('people').insert(probe).onConflict('phone').merge(['seen']));
      expect(await world.plain('people').orderBy('id').pluck('seen')).to.eql([5, 1]);
    });

    it('does not return whose row has a value that the user may not read', async () => {
      const { as } = world.protect([EVERYTHING, { fields: 'people.phone', where: 'id = :user.id' }]);
      const merge = kind === 'mariadb' ? 'on duplicate key update' : 'on conflict (phone) do update set';
      await refusal(
        as(USER, `insert into people (id, email, phone) values (9, 'x', '222') ${merge} seen = 1 returning email`),
        'WRITE_DENIED',
      );
    });
  });
});
