import { expect } from 'chai';
import { outcomeOf } from '../oracles/property.mjs';
import { onEach } from '../support/engines.mjs';
import { ORDINARY, createDocs } from '../support/ordinary-sql.mjs';
import { failure, refusal, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const POLICIES = [
  { fields: ['docs.*', 'words.*'], where: 'owner = :user.id' },
  { fields: 'tags.*', where: 'doc in (select id from docs where owner = :user.id)' },
];

onEach('what people write', (engine) => {
  const full = useWorld(engine, (plain) => createDocs(plain, engine, [1, 2]));
  const visible = useWorld(engine, (plain) => createDocs(plain, engine, [1]));

  for (const [construct, byEngine] of Object.entries(ORDINARY)) {
    const statements = [byEngine.all, byEngine[engine.kind]].flat().filter(Boolean);
    if (statements.length === 0) continue;
    it(construct, async () => {
      const { knex, as } = full.protect(POLICIES);
      for (const statement of statements) {
        const { sql = statement, bindings } = typeof statement === 'function' ? statement(knex).toSQL() : statement;
        // On plain Knex too, this connector writes a list of rows without their brackets.
        if (engine.client === 'mariadb' && bindings?.some((value) => Array.isArray(value?.[0]))) continue;
        const build = (db) => db.raw(sql, bindings);
        const expected = await outcomeOf(visible.plain, build(visible.plain));
        expect(expected.rows, `${build(knex)}: ${expected.message}`).to.have.length.above(0);
        const actual = await outcomeOf(knex, as(USER, build(knex)));
        expect(actual, `${build(knex)}: ${actual.message}`).to.eql(expected);
      }
    });
  }

  it('the rest is refused by name and position', async () => {
    const { as } = full.protect(POLICIES, { functions: [] });
    const refused = {
      'select id from docs tablesample system (1)': ['"tablesample"', 21],
      'select id, haversine(1, 2) from docs': ['haversine()', 12],
      'select id from docs; select 1': ['a second statement', 20],
      'select id from docs where id in (1, 2) and titel = 1': ['Did you mean "title"', 44],
      'select id from dcos': ['Did you mean "docs"', 16],
      "select 'open": ['an unclosed quote', 8],
      'select id into copy from docs': ['"into"', 11],
      'explain select id from docs': ['"explain"', 1],
    };
    for (const [sql, [phrase, position]] of Object.entries(refused)) {
      expect((await refusal(as(USER, sql), 'UNSUPPORTED_SQL', phrase, `position ${position}`)).position).to.equal(
        position,
      );
    }
    expect((await refusal(as(USER, "select 1 'private words' from docs"), 'UNSUPPORTED_SQL')).message).not.to.include(
      'private',
    );
  });

  if (engine.kind !== 'sqlite') {
    it('a stored function runs once it is listed', async () => {
      await full.plain.raw(
        `create function twice(n int) returns int ${engine.kind === 'postgres' ? '' : 'deterministic '}return n * 2`,
      );
      expect(
        await full.protect(POLICIES, { functions: ['Twice'] }).as(USER, 'select twice(id) as n from docs where id = 2'),
      ).to.eql([{ n: 4 }]);
    });

    const locking = {
      'a plain select': 'select id from docs where id = 1 for update',
      ...(engine.kind === 'mariadb' && {
        'a table that becomes a derived one':
          'select title from (select 1 as id) k left join docs using (id) for update',
      }),
      'a table behind a fence':
        'select d.id from tags join docs d on d.id = tags.doc where d.id = 1 and 10 / d.id > 0 for update',
    };
    for (const [form, sql] of Object.entries(locking)) {
      it(`for update locks ${form}`, async () => {
        const { knex, as } = full.protect(POLICIES);
        const lock = (id) => full.plain('docs').where({ id }).forUpdate().noWait();
        await as(USER, () =>
          knex.transaction(async (trx) => {
            await trx.raw(sql);
            expect((await failure(lock(1))).message).to.match(/lock/i);
            expect(await lock(2)).to.have.length(1);
          }),
        );
      });
    }
  }
});
