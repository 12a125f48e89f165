import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { create, rowFilters, rowsOf, USER } from './data.mjs';
import { generateHazardousRead } from './hazards.mjs';
import { agreeing, forAll, outcomeOf } from './property.mjs';
import { generateRead } from './reads.mjs';

/** Each is a policy, the same rule in JavaScript, and a value that no statement could bear, for the cells that it masks. */
const MASKS = [
  ['a', 'm', { where: 'n = 2', otherwise: "'m1'" }, (row) => row.n === 2, () => 'm1', 'poison'],
  ['a', 't', { where: 'id < 3', otherwise: null }, (row) => row.id < 3, () => null, '{'],
  // The row filter of `a` reads this one.
  ['a', 'owner', { where: 'id = 1', otherwise: 'id + 1' }, (row) => row.id === 1, (row) => row.id + 1],
  ['b', 'n', { where: 'a_id in (select id from :readable(a))', otherwise: 3 }, (row) => row.a_id === 1, () => 3, 1000],
  ['b', 't', { allow: false, otherwise: "'2'" }, () => false, () => '2', 'poison'],
  [
    'c',
    'n',
    { anyOf: [{ where: 'id = 1' }, { where: 'id = :user.id + 6' }], otherwise: null },
    (row) => row.id % 6 === 1,
    () => null,
    0,
  ],
].map(([table, column, policy, shows, shown, poison]) => ({ table, column, policy, shows, shown, poison }));

const changing = (version, valueOf) => async (knex) => {
  await create(version)(knex);
  for (const mask of MASKS) {
    const { table, column, shows } = mask;
    for (const row of rowsOf('visible', table).filter((each) => !shows(each)))
      if (valueOf(mask, row) !== undefined)
        await knex(table)
          .where({ id: row.id })
          .update({ [column]: valueOf(mask, row) });
  }
};

onEach(
  'generated reads under masks in SQL',
  (engine) => {
    const stored = useWorld(engine, create('full'));
    const poisoned = useWorld(
      engine,
      changing('full', ({ poison }) => poison),
    );
    const copy = useWorld(
      engine,
      changing('visible', ({ shown }, row) => shown(row)),
    );
    const policies = [
      ...rowFilters(engine),
      ...MASKS.map(({ table, column, policy }) => ({ fields: `${table}.${column}`, ...policy })),
    ];
    const guardedly = (world) => {
      const { knex, as, decisions } = world.protect(policies);
      return ({ sql, bindings }) => ((decisions.length = 0), outcomeOf(knex, as(USER, knex.raw(sql, bindings))));
    };
    const plainly =
      (before = '') =>
      ({ sql, bindings }) =>
        outcomeOf(copy.plain, copy.plain.raw(before + sql, bindings));
    const likeCopy = (world) =>
      agreeing(
        guardedly(world),
        plainly(),
        engine.kind === 'mariadb' && plainly("set statement optimizer_switch = 'derived_merge=off' for "),
      );
    const expectNoRefusals = (share) =>
      expect(share('UNSUPPORTED_SQL') + share('MASKED_USE') + share('INVALID_POLICY'), 'refused').to.equal(0);

    it('give the rows, types and names of plain Knex on a copy that holds the masked values', async () => {
      const share = await forAll(400, (dice) => generateRead(dice, engine, { masked: 1 }), likeCopy(stored));
      expectNoRefusals(share);
      expect(share('rows')).to.be.above(0.45);
    });

    it('are NULL before "not in" where an outer join finds no row', async () => {
      const order = engine.kind === 'mariadb' ? '`order`' : '"order"';
      const sql = `select r.id from b as r left join b using (a_id) where b.n not in (select n from ${order} cross join b where b.id <> 0)`;
      for (const each of [sql, `select id from a where exists (${sql})`])
        expect((await guardedly(stored)({ sql: each })).rows).to.eql([]);
    });

    for (const sql of [
      'select max(a.m) as m from b left join a on b.id = a.id and a.id = 0',
      'select min(b.n) as n from c left join b on c.id = b.id where c.id > c.n + 1 - 1',
      'select max(x.m) as m from b left join (select a.* from a cross join c where a.id = 0) as x on b.id = x.id',
      'select c.id, min(b.n) as n, max(b.t) as t, sum(b.n) as s from c left join b on c.id = b.id group by c.id',
    ])
      it(`are NULL in ${sql}`, async () => {
        expect(await likeCopy(stored)({ sql })).to.equal('rows');
      });

    it('raise no error on a stored value or a hidden row, wherever an expression stands', async () => {
      const share = await forAll(300, (dice) => generateHazardousRead(dice, engine), likeCopy(poisoned));
      expectNoRefusals(share);
      expect(share('rows')).to.be.above(0.25);
    });

    it('change in no result and no error when only the stored values do', async () => {
      const [one, another] = [stored, poisoned].map(guardedly);
      const share = await forAll(
        200,
        (dice) => generateRead(dice, engine, { masked: 1 }),
        async (statement) => {
          const outcomes = await Promise.all([one(statement), another(statement)]);
          const [first, second] = outcomes.map((outcome) => JSON.stringify(outcome).replace(/spec\d+/g, ''));
          expect(first).to.equal(second);
          return outcomes[0].rows?.length > 0 ? 'rows' : 'none';
        },
      );
      expect(share('rows')).to.be.above(0.4);
    });
  },
  engines,
);
