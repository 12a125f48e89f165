import { expect } from 'chai';
import { DEFAULT_LIMITS } from 'knex-estrela';
import { Catalog } from '../../dist/catalog/catalog.js';
import { Schema } from '../../dist/catalog/schema.js';
import { postgres } from '../../dist/dialects/postgres/dialect.js';
import { Planner } from '../../dist/plan/planner.js';
import { inspectRegistry } from '../../dist/policy/registry.js';
import { OWN_NOTES } from '../support/company.mjs';
import { writePolicies } from '../support/world.mjs';

describe('planning, with no connection', () => {
  const column = (name) => ({ name, type: 'integer', typeName: 'int4', nullable: name !== 'id' });
  const notes = {
    schema: 'public',
    name: 'notes',
    kind: 'table',
    columns: ['id', 'owner'].map(column),
    keys: [],
    triggers: false,
  };
  let planner;
  before(async () => {
    const engine = await postgres.connect(async () => [
      { db: 'any', strings: 'on', path: '["public"]', encoding: 'UTF8' },
    ]);
    const catalog = new Catalog([new Schema('public', [notes], engine.naming)], engine.searchPath, engine.naming);
    const { registry } = inspectRegistry(writePolicies([{ ...OWN_NOTES, actions: ['read', 'insert'] }]));
    planner = new Planner({ registry, engine, catalog, limits: DEFAULT_LIMITS });
  });
  function plan(sql, bindings, user) {
    const subject = { user, apis: [] };
    const selected = planner.select({ sql, bindings }, subject);
    const values = { subject, sources: [selected.bindings] };
    return { plan: planner.plan(selected, [], values), values };
  }

  it('gives one frozen plan to all users and lists, which only their values tell apart', () => {
    const [first, second] = [
      plan('select id from notes where id in (?, ?)', [1, 2], { id: 7 }),
      plan('select id from notes where id in (?, ?, ?)', [3, 4, 5], { id: 8 }),
    ];
    expect(first.plan).to.equal(second.plan).and.to.be.frozen;
    expect(second.plan.template.render(second.values)).to.deep.include({
      sql: 'select id from notes where (id in ($1, $2, $3)) and ("notes"."owner" = $4)',
      bindings: [3, 4, 5, 8],
    });
  });

  it("says which check a write's values need", () => {
    const checkFor = (sql, bindings) => {
      const { plan: made, values } = plan(sql, bindings, { id: 7 });
      return made.write.checkFor(values)?.method;
    };
    expect(checkFor('insert into notes (owner) values (?)', [7])).to.equal(undefined);
    expect(checkFor('insert into notes (owner) values (? + 1)', [6])).to.equal('returning');
    expect(() => checkFor('insert into notes (owner) values (?)', [8])).to.throw('would fail the check');
  });
});
