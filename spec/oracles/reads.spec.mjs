import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { createSchemas } from '../support/schemas.mjs';
import { useWorld } from '../support/world.mjs';
import { create, fill, MASK, rowFilters, secureNatively, USER } from './data.mjs';
import { generateHazardousRead } from './hazards.mjs';
import { agreeing as agreeingWith, forAll, outcomeOf } from './property.mjs';
import { generateRead } from './reads.mjs';

const plainly =
  (knex) =>
  ({ sql, bindings }) =>
    outcomeOf(knex, knex.raw(sql, bindings));
const guardedly =
  ({ knex, as, decisions }) =>
  ({ sql, bindings }) => ((decisions.length = 0), outcomeOf(knex, as(USER, knex.raw(sql, bindings))));

onEach(
  'generated reads',
  (engine) => {
    const [full, visible, masked, other, tenants] = ['full', 'visible', 'masked', 'other', 'full'].map((version) =>
      useWorld(engine, create(version)),
    );
    // When MariaDB merges a derived table, it can aggregate a constant of a row that an outer join did not find.
    const unmerged = (knex) => (statement) =>
      plainly(knex)({ ...statement, sql: `set statement optimizer_switch = 'derived_merge=off' for ${statement.sql}` });
    const agreeing = (ours, knex) => agreeingWith(ours, plainly(knex), engine.kind === 'mariadb' && unmerged(knex));
    const reads = (options) => (dice) => generateRead(dice, engine, options);

    it('give the rows and column names of plain Knex on a copy without the hidden rows', async () => {
      const share = await forAll(400, reads(), agreeing(guardedly(full.protect(rowFilters(engine))), visible.plain));
      expect(share('UNSUPPORTED_SQL') + share('LIMIT_EXCEEDED'), 'refused').to.be.below(0.01);
      expect(share('rows'), 'answered with rows').to.be.above(0.5);
    });

    // Other plans put an expression in other places.
    const SETTINGS = {
      postgres: [
        'set enable_seqscan = off; set enable_hashjoin = off; set enable_mergejoin = off',
        'set enable_nestloop = off; set enable_hashagg = off',
      ],
      mariadb: engine.isMySql57
        ? ["set optimizer_switch = 'materialization=off,firstmatch=off,block_nested_loop=off'"]
        : ["set optimizer_switch = 'materialization=off,firstmatch=off,subquery_cache=off', join_cache_level = 0"],
      sqlite: [],
    }[engine.kind];
    for (const setting of [undefined, ...SETTINGS]) {
      it(`raise no error on a hidden row, wherever an expression stands${setting ? `, after ${setting}` : ''}`, async () => {
        const afterCreate = (connection, done) => connection.query(setting, (error) => done(error, connection));
        const knex = setting && { pool: { afterCreate } };
        const share = await forAll(
          setting ? 200 : 400,
          (dice) => generateHazardousRead(dice, engine),
          agreeing(guardedly(full.protect(rowFilters(engine), { knex })), visible.connect(knex)),
        );
        expect(share('UNSUPPORTED_SQL') + share('LIMIT_EXCEEDED'), 'refused').to.be.below(0.01);
        expect(share('rows'), 'answered with rows').to.be.above(0.35);
      });
    }

    it('give those of a copy that holds the masked values', async () => {
      const share = await forAll(
        300,
        reads({ masked: 3 }),
        agreeing(guardedly(full.protect([...rowFilters(engine), MASK])), masked.plain),
      );
      expect(share('UNSUPPORTED_SQL'), 'refused').to.be.below(0.03);
      expect(share('rows'), 'answered with rows').to.be.above(0.35);
    });

    it('change in no result and no error when only hidden rows, masked values and uncovered columns do', async () => {
      const policies = [...rowFilters(engine).slice(0, -1), { fields: ['c.id', 'c.n'], allow: true }, MASK];
      const [one, another] = [full, other].map((world) => guardedly(world.protect(policies)));
      const share = await forAll(300, reads({ masked: 4 }), async (statement) => {
        const [first, second] = await Promise.all([one(statement), another(statement)]);
        const nameless = (outcome) => JSON.stringify(outcome).replace(/spec\d+/g, '');
        expect(nameless(first)).to.equal(nameless(second));
        return first.rows?.length > 0 ? 'rows' : 'none';
      });
      expect(share('rows')).to.be.above(0.3);
    });

    it('equal plain Knex when everything is allowed', async () => {
      const share = await forAll(
        200,
        reads(),
        agreeing(guardedly(visible.protect([{ fields: ['*'], allow: true }])), visible.plain),
      );
      expect(share('UNSUPPORTED_SQL'), 'refused').to.be.below(0.01);
      expect(share('rows')).to.be.above(0.5);
    });

    it("in a declared schema give those of a copy of that schema's visible rows, with the masked values", async () => {
      const { names, pattern, overrides } = await createSchemas(tenants, engine, 3);
      for (const [index, version] of ['full', 'visible', 'masked'].entries())
        await fill(tenants.plain, version, names[index]);
      // The default schema grants everything, so a condition that reads its tables shows.
      await tenants.plain('acl').insert([3, 6, 7, 8].map((b_id) => ({ b_id, who: USER.id })));
      await tenants.plain('a').update({ owner: USER.id });
      const ours = guardedly(tenants.protect([...rowFilters(engine), MASK], { schemas: [pattern], knex: overrides }));
      // A column can be named after the text of its expression, schema and all.
      const inSchema = (run, schemaOf) => async (statement) => {
        const outcome = await run({ ...statement, sql: statement.sql.replaceAll('$schema', schemaOf(statement)) });
        const nameless = (texts) => texts?.map((text) => text.replaceAll(schemaOf(statement), '')).sort();
        return { ...outcome, rows: nameless(outcome.rows), columns: outcome.columns?.length };
      };
      const share = await forAll(
        200,
        (dice) => ({ given: names[dice.below(2)], ...generateRead(dice, engine, { prefix: '$schema.' }) }),
        agreeingWith(
          inSchema(ours, ({ given }) => given),
          inSchema(plainly(tenants.plain), () => names[2]),
          engine.kind === 'mariadb' && inSchema(unmerged(tenants.plain), () => names[2]),
        ),
      );
      expect(share('UNSUPPORTED_SQL') + share('INVALID_POLICY'), 'refused').to.be.below(0.03);
      expect(share('rows')).to.be.above(0.3);
    });

    if (engine.kind === 'postgres') {
      it('agree with native row-level security', async () => {
        const native = full.connect({ connection: { user: await secureNatively(full.plain, engine) } });
        const share = await forAll(300, reads(), agreeing(guardedly(full.protect(rowFilters(engine))), native));
        expect(share('rows')).to.be.above(0.5);
      });
    }
  },
  engines,
);
