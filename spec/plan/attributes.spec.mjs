import { expect } from 'chai';
import { firsts } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { refusal, runAll, useWorld } from '../support/world.mjs';

const BIG = '9007199254740993';

onEach('the type of an attribute', (engine) => {
  const { kind } = engine;
  const world = useWorld(engine, (knex) =>
    runAll(
      knex,
      'create table docs (id int primary key, owner int, big bigint, price decimal(8, 2), dept varchar(9), code varchar(9), shared boolean, due date)',
      `insert into docs values (1, 7, ${BIG}, 7.5, 'hr', '7', true, '2030-01-01'), (2, 0, 9007199254740992, 0, 'it', '7f3a', false, '2020-01-01'), (3, 1, 1, 1, 'ops', 'x', false, null)`,
      'create table grants (doc int, who int)',
      'insert into grants values (1, 7), (2, 0)',
    ),
  );
  const guarded = (where) =>
    world.protect([
      {
        fields: 'docs.*',
        actions: ['read', 'delete', 'insert'],
        [typeof where === 'string' ? 'where' : 'handler']: where,
      },
    ]);
  const idsUnder = async (where, x) => firsts(await guarded(where).as({ x }, 'select id from docs order by id'));
  const nothingOrRefused = async (where, x) => {
    const outcome = await idsUnder(where, x).catch((error) => error.code);
    expect(outcome, `${JSON.stringify(x)} under ${where}`).to.be.deep.oneOf([[], 'INVALID_POLICY']);
  };

  for (const where of [
    'id not in (select doc from grants where who = :user.x)',
    'not exists (select 1 from grants where doc = docs.id and who = :user.x)',
    'not (id = 1 and owner = :user.x)',
    'id <> 1 or (select count(*) from grants where who = :user.x) = 0',
    'id not in (select doc from grants where who in (:user.x))',
  ]) {
    it(`opens no list of what is barred: ${where}`, async () => {
      expect(await idsUnder(where, 7)).to.eql([2, 3]);
      await refusal(idsUnder(where, '7f3a'), 'INVALID_POLICY');
    });
  }

  const OWNER_IS_X = [
    'owner = :user.x',
    ':user.x = docs.owner',
    'owner in (:user.x)',
    'owner in (99, :user.x)',
    'owner between :user.x and :user.x',
    'not (owner <> :user.x)',
    '(owner, 1) = (:user.x, 1)',
    'coalesce(owner, 99) = :user.x',
    'owner = coalesce(:user.x, 99)',
    'owner + 0 = :user.x',
    'owner = :user.x + 0',
    'abs(owner) = :user.x',
    'owner = cast(:user.x as integer)',
    'case owner when :user.x then 1 else 0 end = 1',
    'case when id > 0 then owner end = :user.x',
    'nullif(owner, :user.x) is null',
    'id in (select doc from grants where who = :user.x)',
    ':user.x in (select who from grants where doc = id)',
    '(id, :user.x) in (select doc, who from grants)',
    ':user.x = (select max(who) from grants where doc = id)',
    'id in (select doc from (select doc, who + 0 as n from grants) g where n = :user.x)',
    'id in (select doc from grants join docs d on d.id = doc and who = :user.x)',
  ];
  for (const where of OWNER_IS_X) {
    it(`is not converted for ${where}`, async () => {
      const { as } = guarded(where);
      const outcome = (x) => as({ x }, 'select id from docs order by id').then(firsts, (error) => error.code);
      expect([await outcome(7), await outcome('7')]).to.eql([[1], [1]]);
      for (const x of ['7f3a-11', 'abc', '', ' 7', '7 ', '7e0', '0x7', Buffer.from('7'), { id: 7 }, [[7]]])
        expect(await outcome(x), JSON.stringify(x)).to.be.deep.oneOf([[], 'INVALID_POLICY']);
    });
  }

  it('matches nothing in an equality, so that another alternative can still hold', async () => {
    expect(await idsUnder('owner = :user.x or code = :user.x', '7f3a')).to.eql([2]);
    expect(await idsUnder('owner in (:user.x)', ['7f3a', 1])).to.eql([3]);
    await refusal(idsUnder('owner <> :user.x', '7f3a'), 'INVALID_POLICY', ':user.x', 'a whole number');
  });

  it('deletes and inserts nothing for an owner whose id it only starts with', async () => {
    const { as, knex } = guarded('owner = :user.x');
    expect(await as({ x: '7f3a-11' }, knex('docs').del())).to.equal(0);
    await refusal(as({ x: '7f3a-11' }, knex('docs').insert({ id: 9, owner: 7 })), 'WRITE_DENIED');
    await refusal(as({ x: true }, knex('docs').insert({ id: 9, owner: 1 })), 'INVALID_POLICY', 'boolean');
    expect(await world.plain('docs')).to.have.length(3);
  });

  it("holds for a pre handler's values too", async () => {
    const equal = (query, { user }) => void query.where('owner', user.x);
    const other = (query, { user }) => void query.whereNot('dept', user.x).whereNotIn('owner', [99, user.x]);
    expect([await idsUnder(equal, '7'), await idsUnder(equal, '7f3a-11')]).to.eql([[1], []]);
    await refusal(idsUnder(other, '7f3a-11'), 'HANDLER_FAILED', 'a whole number');
    expect(await idsUnder((query) => void query.where('shared', true))).to.eql([1]);
  });

  it('keeps every digit of a large id', async () => {
    expect([await idsUnder('big = :user.x', BIG), await idsUnder('big in (:user.x)', [BIG, '5'])]).to.eql([[1], [1]]);
  });

  it('takes decimals, booleans and dates for columns of those types', async () => {
    expect([await idsUnder('price = :user.x', '7.50'), await idsUnder('price > :user.x', 1.5)]).to.eql([[1], [1]]);
    for (const x of [true, 'true', 1]) expect(await idsUnder('shared = :user.x', x)).to.eql([1]);
    expect(await idsUnder('due > :user.x', '2025-06-01')).to.eql([1]);
    await nothingOrRefused('price = :user.x', '7.5 apples');
    if (kind === 'postgres') return;
    for (const where of ['shared = :user.x', 'id = 2 and not :user.x']) await nothingOrRefused(where, 'maybe');
    for (const x of kind === 'mariadb' ? ['soon', '2021-02-30', '2020-01-01 and more', 0] : [])
      await nothingOrRefused('due >= :user.x', x);
  });

  it('compares a number with text as text', async () => {
    for (const where of [
      'code = :user.x',
      'lower(code) = :user.x',
      ':user.x in (select code from docs d where d.id = docs.id)',
    ])
      expect([await idsUnder(where, 7), await idsUnder(where, 0)], where).to.eql([[1], []]);
  });

  it('is no list or object where one value is compared', async () => {
    const scalars = [
      'dept <> :user.x',
      'dept not like :user.x',
      'lower(dept) <> lower(:user.x)',
      'dept not in (:user.x, :user.x)',
      'dept <> cast(:user.x as char(9))',
      ":user.x <> 'hr'",
      'dept <> (select :user.x)',
    ];
    for (const where of scalars)
      for (const x of [['hr'], [], { a: 'hr' }]) await refusal(idsUnder(where, x), 'INVALID_POLICY', 'cannot be bound');
    if (kind === 'postgres')
      await refusal(
        idsUnder((query, { user }) => void query.whereRaw('dept <> ?', [user.x]), ['hr']),
        'HANDLER_FAILED',
      );
  });

  if (kind === 'postgres') {
    it('is a list or JSON where the operand is one', async () => {
      await runAll(
        world.plain,
        'alter table docs add tags text[], add meta jsonb',
        `update docs set tags = array[dept], meta = jsonb_build_object(dept, id)`,
      );
      for (const where of [
        'dept = any(:user.x)',
        'not dept <> all(:user.x)',
        'dept = any(:user.x::text[])',
        'tags && :user.x',
        'tags = :user.x',
        'meta ?| :user.x',
        'dept in (select unnest(cast(:user.x as text[])))',
        'array_position(:user.x, dept::text) = 1',
      ])
        expect(await idsUnder(where, ['hr']), where).to.eql([1]);
      for (const x of ['{"it": 2}', { it: 2 }]) expect(await idsUnder('meta @> :user.x', x)).to.eql([2]);
      expect(await idsUnder('meta @> :user.x', [])).to.eql([]);
      await refusal(idsUnder("meta ->> 'hr' <> :user.x", ['1']), 'INVALID_POLICY');
    });
  }

  if (kind === 'mariadb') {
    it("is not taken for an enum's position, nor a binary string for a number", async () => {
      await runAll(
        world.plain,
        "alter table docs add level enum('low', 'high') default 'low', add token varbinary(9) default 'abc'",
      );
      expect([await idsUnder('level = :user.x', 1), await idsUnder('token = :user.x', 0)]).to.eql([[], []]);
      expect([await idsUnder('level = :user.x', 'low'), await idsUnder('token = :user.x', Buffer.from('abc'))]).to.eql([
        [1, 2, 3],
        [1, 2, 3],
      ]);
    });
  }
});
