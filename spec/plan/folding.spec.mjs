import { expect } from 'chai';
import { forAll } from '../oracles/property.mjs';
import { onEach } from '../support/engines.mjs';
import { rawRows, refusal, runAll, sentDuring, useWorld } from '../support/world.mjs';

const ALL = ['read', 'insert', 'update', 'delete'];

onEach('what the user alone settles', (engine) => {
  const world = useWorld(engine, (knex) =>
    runAll(
      knex,
      'create table docs (id int primary key, owner int)',
      'insert into docs values (1, 1), (2, 2)',
      'create table tags (doc int, tag int)',
    ),
  );

  it('is taken out of the statement', async () => {
    const { estrela } = world.protect([
      { fields: 'docs.*', where: ":user.id is not null and (:user.role = 'admin' or owner = :user.id)" },
    ]);
    const sqlFor = async (user) =>
      (await estrela.explain({ user }, 'select id from docs')).sql.replace(/[`"]/g, '').trim();
    expect([await sqlFor({ id: 1, role: 'admin' }), await sqlFor({ id: 1, role: 'clerk' }), await sqlFor(null)]).to.eql(
      ['select id from docs', 'select id from docs where (docs.owner = ?)', 'select id from docs where (1 = 0)'],
    );
  });

  it('still needs every attribute that the condition names', async () => {
    const { as } = world.protect([{ fields: 'docs.*', where: ":user.role = 'admin' or owner = :user.id" }]);
    await as({ role: 'admin', id: 1 }, 'select id from docs');
    await refusal(as({ role: 'admin' }, 'select id from docs'), 'INVALID_POLICY', ':user.id');
  });

  it('costs a write no statement, in a table without a key too', async () => {
    const { as, knex, estrela } = world.protect([
      { fields: 'tags.*', actions: ALL, where: ":user.role in ('admin', 'editor')" },
    ]);
    await estrela.ready();
    const write = (role, query) => sentDuring(knex, () => as({ role }, query));
    expect(
      await write(
        'admin',
        knex('tags').insert([
          { doc: 1, tag: 1 },
          { doc: knex.raw('1 + 1'), tag: 2 },
        ]),
      ),
    ).to.have.length(1);
    expect(await write('editor', knex('tags').increment('tag'))).to.have.length(1);
    expect(
      await sentDuring(knex, () => refusal(as({ role: 'clerk' }, knex('tags').insert({ doc: 9 })), 'WRITE_DENIED')),
    ).to.eql([]);
    expect(await as({ role: 'clerk' }, knex('tags').increment('tag'))).to.equal(0);
    expect(await world.plain('tags').orderBy('doc').pluck('tag')).to.eql([2, 3]);
  });

  const TEXTS = [
    'admin',
    'Admin',
    'admin ',
    'ádmin',
    'admin\t',
    'ADMIN',
    'other',
    'a_b',
    'a-b',
    'ab',
    'i',
    'j',
    '',
    null,
  ];
  const collations =
    engine.kind === 'mariadb'
      ? ['utf8mb4_general_ci', 'utf8mb4_unicode_ci', 'utf8mb4_bin', 'utf8mb4_roman_ci']
      : [undefined];

  for (const collation of engine.main ? collations : []) {
    it(`is settled as the engine settles it${collation ? ` under ${collation}` : ''}`, async () => {
      const TESTS = [
        ...TEXTS.flatMap((text) => (text === null ? [] : [`:user.text = '${text}'`, `'${text}' <> :user.text`])),
        ...[
          ":user.text in ('ab', 'admin')",
          ":user.text not in ('ab', null)",
          ":user.text not in ('j', 'other')",
          ':user.text is null',
          ':user.text is not null',
        ],
        ...[
          ':user.n = 1',
          ':user.n >= 2',
          ':user.n in (0, 2)',
          ':user.n <> 0',
          ':user.flag',
          'not :user.flag',
          ':user.flag = true',
          ':user.flag is not false',
        ],
      ];
      const conditions = TESTS.flatMap((test, index) => [
        test,
        `not (${test} or ${TESTS.at(-1 - index)})`,
        `id = 2 and ${TESTS.at(index - 7)} or ${test}`,
      ]);
      const overrides = collation && { connection: { charset: collation.toUpperCase() } };
      const { as } = world.protect(
        conditions.map((where, index) => ({ apis: `api${index}`, fields: 'docs.*', where })),
        { knex: overrides },
      );
      const plain = world.connect(overrides);
      const generate = (dice) => ({
        given: [
          dice.pick(conditions),
          { text: dice.pick(TEXTS), n: dice.pick([0, 1, 2, null]), flag: dice.pick([true, false, null]) },
        ],
      });
      await forAll(500, generate, async ({ given: [where, user] }) => {
        const literal = (_, name) => (typeof user[name] === 'string' ? `'${user[name]}'` : String(user[name]));
        const expected = await rawRows(
          plain,
          `select id from docs where ${where.replace(/:user\.(\w+)/g, literal)} order by id`,
        );
        expect(await as(user, 'select id from docs order by id', `api${conditions.indexOf(where)}`)).to.eql(expected);
        return 'equal';
      });
    });
  }
});
