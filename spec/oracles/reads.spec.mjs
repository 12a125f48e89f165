import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { create, MASK, rowFilters, secureNatively, USER } from './data.mjs';
import { forAll, outcomeOf } from './property.mjs';
import { generateRead } from './reads.mjs';

const plainly =
  (knex) =>
  ({ sql, bindings }) =>
    outcomeOf(knex, knex.raw(sql, bindings));
const guardedly =
  ({ knex, as, decisions }) =>
  ({ sql, bindings }) => ((decisions.length = 0), outcomeOf(knex, as(USER, knex.raw(sql, bindings))));

/** Holds Estrela's answer against a reference's. A statement that the engine rejects anyway proves nothing. */
function agreeing(ours, reference) {
  return async (statement) => {
    const [actual, expected] = await Promise.all([ours(statement), reference(statement)]);
    if (expected.error) return 'invalid';
    if (actual.refused) return actual.refused;
    expect(actual).to.eql(expected);
    return actual.rows.length > 0 ? 'rows' : 'empty';
  };
}

onEach(
  'generated reads',
  (engine) => {
    const [full, visible, masked, other] = ['full', 'visible', 'masked', 'other'].map((version) =>
      useWorld(engine, create(version)),
    );
    const reads = (options) => (dice) => generateRead(dice, engine, options);

    it('give the rows and column names of plain Knex on a copy without the hidden rows', async () => {
      const share = await forAll(
        400,
        reads(),
        agreeing(guardedly(full.protect(rowFilters(engine))), plainly(visible.plain)),
      );
      expect(share('UNSUPPORTED_SQL') + share('LIMIT_EXCEEDED'), 'refused').to.be.below(0.01);
      expect(share('rows'), 'answered with rows').to.be.above(0.5);
    });

    it('give those of a copy that holds the masked values', async () => {
      const share = await forAll(
        300,
        reads({ masked: 3 }),
        agreeing(guardedly(full.protect([...rowFilters(engine), MASK])), plainly(masked.plain)),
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
        agreeing(guardedly(visible.protect([{ fields: ['*'], allow: true }])), plainly(visible.plain)),
      );
      expect(share('UNSUPPORTED_SQL'), 'refused').to.be.below(0.01);
      expect(share('rows')).to.be.above(0.5);
    });

    if (engine.kind === 'postgres') {
      it('agree with native row-level security', async () => {
        const native = full.connect({ connection: { user: await secureNatively(full.plain, engine) } });
        const share = await forAll(
          300,
          reads(),
          agreeing(guardedly(full.protect(rowFilters(engine))), plainly(native)),
        );
        expect(share('rows')).to.be.above(0.5);
      });
    }
  },
  engines,
);
