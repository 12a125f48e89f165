import { expect } from 'chai';
import { BEN, CITY_ONLY, createCompany, firsts, OPEN_USERS, USERS } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { refusal, useWorld } from '../support/world.mjs';

const OPEN_NOTES = { fields: 'notes.*', allow: true };
const SEEN_BY_BEN = ['Porto', '2 Oak St, Braga', 'Porto', 'Faro'];

onEach('post policies', (engine) => {
  const world = useWorld(engine, createCompany);
  const masked = (extra) => world.protect([OPEN_USERS, OPEN_NOTES, { ...CITY_ONLY, ...extra }]);
  const post = (handler, extra) =>
    world.protect([
      OPEN_USERS,
      OPEN_NOTES,
      { name: 'coded', phase: 'post', fields: 'users.*', masks: ['address'], handler, ...extra },
    ]);

  const selections = {
    'select address from users order by id': ['address'],
    'select address as id, 2 as other from users order by users.id': ['id', 'other'],
    'select address, 2 as id from users u order by u.id': ['address', 'id'],
    'select address as a, address as b from users order by id': ['a', 'b'],
    'select home from (select address as home, id as k from users) d order by k': ['home'],
    'select * from (select * from (select address, age from users) a) b order by age <> 30, age <> 50, age <> 47': [
      'address',
      'age',
    ],
    'with c (x, y) as (select address, id from users) select x from c order by y': ['x'],
    'with c as (select address, id as k from users) select b.address from c a join c b on b.k = a.k order by a.k': [
      'address',
    ],
    'select u.address, n.id from users u join notes n on n.id = 2 order by u.id': ['address', 'id'],
    'select address, count(*) as n from users group by id order by id': ['address', 'n'],
    'select address from users where exists (select * from users) order by id': ['address'],
  };
  for (const [sql, keys] of Object.entries(selections)) {
    it(`masks ${sql}`, async () => {
      const rows = await masked().as(BEN, sql);
      expect(firsts(rows)).to.eql(SEEN_BY_BEN);
      expect(Object.keys(rows[0])).to.eql(keys);
      expect(JSON.stringify(rows)).not.to.include('Elm');
    });
  }

  it('masks before first, pluck and query-response', async () => {
    const { as, knex } = masked();
    const heard = [];
    knex.on('query-response', (response, query) => heard.push(JSON.stringify([response, query])));
    expect(await as(BEN, knex('users').orderBy('id').pluck('address'))).to.eql(SEEN_BY_BEN);
    expect({ ...(await as(BEN, knex('users').where('id', 1).first())) }).to.eql({ ...USERS[0], address: 'Porto' });
    expect(heard).to.have.length(2);
    expect(heard.join()).to.include('Porto').and.not.include('Elm');
  });

  it('masks the column that wins among two of one name', async () => {
    const { as } = masked();
    expect(await as(BEN, 'select * from users a, users b where a.id = 2 and b.id = 1')).to.eql([
      { ...USERS[0], address: 'Porto' },
    ]);
    expect(await as(BEN, 'select * from users a, users b where a.id = 1 and b.id = 2')).to.eql([USERS[1]]);
    expect(await as(BEN, 'select address, name as address from users where id = 1')).to.eql([{ address: 'Ana' }]);
  });

  for (const sql of [
    "select name from users where address like '1%'",
    'select name from users order by address',
    'select address as a from users order by a',
    'select name, address from users order by 2',
    'select * from users order by 4',
    'select count(*) from users group by address',
    'select distinct address from users',
    'select upper(address) from users',
    'select max(address) from users',
    'select count(address) from users',
    'select (select address from users where id = 1)',
    'select address from users union all select title from notes',
    'select 1 from notes join users on address = title',
    "select 1 from users join (select 'x' as address) a using (address)",
    "select 1 from (select address as a from users) d where a = 'x'",
    "select 1 from notes where 'x' in (select address from users)",
    'select rank() over (order by address) from users',
  ]) {
    it(`refuses ${sql}`, () => refusal(masked().as(BEN, sql), 'MASKED_USE', 'users.address', 'city-only'));
  }

  it('lets a filterable mask filter and sort, and nothing else', async () => {
    const { as } = masked({ filterable: true });
    expect(firsts(await as(BEN, "select address from users where address like '%Porto' order by address desc"))).to.eql(
      ['Porto', 'Porto'],
    );
    await refusal(as(BEN, 'select upper(address) from users'), 'MASKED_USE');
  });

  it('neither masks nor refuses for a user whom unless exempts', async () => {
    expect(firsts(await masked({ unless: { 'user.dept': 'IT' } }).as(BEN, 'select min(address) from users'))).to.eql([
      USERS[0].address,
    ]);
  });

  it("hands over the whole result under the table's names, once for each reference, without the empty side of a join", async () => {
    const calls = [];
    const { as } = post((rows) => void calls.push(rows.map((row) => JSON.parse(JSON.stringify(row)))), {
      masks: [],
      needs: ['dept'],
    });
    const rows = await as(
      BEN,
      'select a.name as x, b.name as y from users a left join users b on b.id = a.id + 3 where a.id < 3 order by a.id',
    );
    expect(rows).to.eql([
      { x: 'Ana', y: 'Dev' },
      { x: 'Ben', y: null },
    ]);
    expect(calls).to.eql([
      [
        { name: 'Ana', dept: 'HR' },
        { name: 'Ben', dept: 'IT' },
      ],
      [{ name: 'Dev', dept: 'Ops', id: 4 }].map(({ name, dept }) => ({ name, dept })),
    ]);
  });

  it('runs only when a column of the policy reaches the result, and its needs trigger nothing', async () => {
    const { as } = world.protect([
      { fields: ['users.name', 'users.address'], allow: true },
      CITY_ONLY,
      { phase: 'post', fields: 'users.age', handler: () => [] },
    ]);
    expect(await as(BEN, 'select address from users')).to.have.length(4);
  });

  it('drops, copies and adds rows, in file order', async () => {
    const first = {
      phase: 'post',
      fields: 'users.address',
      needs: 'id',
      handler: (rows) => [
        ...rows.filter((row) => row.id > 2).map((row) => ({ ...row, address: 'x' })),
        { address: 'new' },
      ],
    };
    const second = {
      phase: 'post',
      fields: 'users.address',
      handler: (rows) => rows.forEach((row) => (row.address += '!')),
    };
    const { as, knex } = world.protect([OPEN_USERS, first, second]);
    const rows = await as(BEN, 'select name, address as a from users order by id');
    expect(rows).to.eql([
      { name: 'Cai', a: 'x!' },
      { name: 'Dev', a: 'x!' },
      { name: null, a: 'new!' },
    ]);
    if (engine.kind === 'postgres') {
      const result = await as(BEN, knex.raw('select address from users'));
      expect([result.rowCount, result.fields.map((field) => field.name)]).to.eql([3, ['address']]);
    }
  });

  it('puts a placeholder into an empty result', async () => {
    const { as, knex } = post((rows) => (rows.length > 0 ? rows : [{ name: 'nobody' }]), { masks: [], needs: 'id' });
    expect(await as(BEN, knex('users').select('name as n').where('id', 0))).to.eql([{ n: 'nobody' }]);
  });

  it('keeps the rows whose side of an outer join is empty in their place', async () => {
    const { as } = post((rows) => rows.filter((row) => row.name !== 'Ben'));
    expect(
      firsts(
        await as(BEN, 'select n.id, u.name from notes n left join users u on u.id = n.id and n.id <> 3 order by n.id'),
      ),
    ).to.eql([1, 3, 4]);
  });

  it('is overridden column by column', async () => {
    const general = {
      phase: 'post',
      fields: ['users.address', 'users.dept'],
      handler: (rows) => rows.forEach((row) => (row.address = row.dept = '-')),
    };
    const { as } = world.protect([
      OPEN_USERS,
      general,
      { phase: 'post', apis: 'x', fields: 'users.dept', allow: true },
    ]);
    expect(await as(BEN, "select address, dept from users where dept = 'HR'", 'x')).to.eql([
      { address: '-', dept: 'HR' },
    ]);
  });

  it('fails a handler that changes or reads what it has not declared', async () => {
    const sql = 'select name, address from users';
    await refusal(post((rows) => void (rows[0].name = 'x')).as(BEN, sql), 'HANDLER_FAILED', '"name"', 'masks');
    await refusal(post((rows) => rows.map((row) => ({ ...row, age: 1 }))).as(BEN, sql), 'HANDLER_FAILED', '"age"');
    await refusal(post((rows) => void (rows[0].adress = 'x')).as(BEN, sql), 'HANDLER_FAILED', '"adress"');
    await refusal(post((rows) => rows.filter((row) => !row.dept)).as(BEN, sql), 'HANDLER_FAILED', '"dept"', 'needs');
    await refusal(post(() => 'rows').as(BEN, sql), 'HANDLER_FAILED');
    await refusal(post((rows) => rows.map(async (row) => row)).as(BEN, sql), 'HANDLER_FAILED');
  });

  it("keeps a handler's own error out of the message", async () => {
    const handler = (rows) => JSON.parse(rows[0].address);
    const error = await refusal(post(handler).as(BEN, 'select address from users'), 'HANDLER_FAILED', '"coded"');
    expect(error.message).not.to.include('Elm');
    expect(error.cause).to.be.instanceOf(SyntaxError);
  });

  it('refuses rows that have been merged before the handler could see them', async () => {
    const { as } = post(() => {}, { needs: 'id' });
    await refusal(as(BEN, 'select distinct dept from users'), 'UNSUPPORTED_SQL', 'coded');
    await refusal(as(BEN, 'select name from users union select title from notes'), 'UNSUPPORTED_SQL', 'coded');
    expect(firsts(await as(BEN, 'select sum(age) from users'))).to.eql([152]);
  });

  const arrays = { mysql2: { rowsAsArray: true }, pg: { rowMode: 'array' } }[engine.client];
  if (arrays) {
    it('masks rows that are arrays', async () => {
      const { as, knex } = masked();
      const query = knex({ a: 'users', b: 'users' }).select('a.address', 'b.address').where({ 'a.id': 1, 'b.id': 2 });
      expect(await as(BEN, query.options(arrays))).to.eql([['Porto', '2 Oak St, Braga']]);
    });
  }

  if (engine.kind === 'mariadb') {
    it('refuses nestTables and a position that is bound', async () => {
      const { as, knex } = masked();
      await refusal(as(BEN, knex('users').options({ nestTables: true })), 'UNSUPPORTED_SQL', 'nestTables');
      await refusal(as(BEN, knex('users').select('name', 'address').orderByRaw('?', [2])), 'MASKED_USE');
    });
  }

  if (engine.kind === 'postgres') {
    it('refuses whole-row reads', async () => {
      for (const sql of [
        'select u from users u',
        'select to_jsonb(u.*) from users u',
        "select 1 from users u (a, b, c, d) where d = 'x'",
      ]) {
        await refusal(masked().as(BEN, sql), 'MASKED_USE');
      }
    });
  }
});
