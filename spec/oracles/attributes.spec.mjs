import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { runAll, useWorld } from '../support/world.mjs';
import { forAll, outcomeOf } from './property.mjs';

const number = (pattern) => (value) =>
  typeof value !== 'object' && pattern.test(String(value)) ? Number(value) : undefined;

/** Each column's stored values, and the one that an attribute stands for, if any. */
const COLUMNS = {
  whole: {
    type: 'int',
    stored: [0, 1, 7],
    read: (value) => (typeof value === 'number' ? value : number(/^-?\d+$/)(value)),
  },
  exact: { type: 'decimal(5, 1)', stored: [0, 7, 7.5], read: number(/^-?\d+(\.\d+)?$/) },
  word: {
    type: 'varchar(20)',
    stored: ['07', '7', '7f3a-11'],
    read: (value) => (typeof value === 'object' ? undefined : String(value)),
  },
  since: {
    type: 'date',
    stored: ['2007-01-01', '2020-02-29', '2031-07-07'],
    read: (value) => (typeof value === 'string' && /^\d{4}-\d\d-[012]\d$/.test(value) ? value : undefined),
  },
};
const VALUES = [
  7,
  '7',
  0,
  1,
  '07',
  7.5,
  '7.5',
  '7f3a-11',
  '',
  'abc',
  '7e0',
  '0x7',
  2007,
  true,
  false,
  '2020-02-29',
  '2020-02-31',
  '2020-02-29x',
  [7],
  ['7', 'abc'],
  [],
  { id: 7 },
];

/** How each form is written, and whether a stored value meets it. */
const FORMS = [
  { sql: '% = :user.x', holds: (stored, [value]) => stored === value },
  { sql: ':user.x = %', holds: (stored, [value]) => stored === value },
  { sql: '% <> :user.x', holds: (stored, [value]) => value !== undefined && stored !== value },
  { sql: '% = coalesce(:user.x, %)', holds: (stored, [value]) => stored === value },
  { sql: ':user.x in (select k.% from typed k where k.id = typed.id)', holds: (stored, [value]) => stored === value },
  { sql: '% in (:user.x)', list: true, holds: (stored, values) => values.includes(stored) },
  {
    sql: '% not in (:user.x)',
    list: true,
    holds: (stored, values) => !values.includes(undefined) && !values.includes(stored),
  },
];

onEach(
  'generated attributes',
  (engine) => {
    // SQLite has no type for dates.
    const names = Object.keys(COLUMNS).filter((name) => name !== 'since' || engine.kind !== 'sqlite');
    const world = useWorld(engine, async (knex) => {
      await runAll(
        knex,
        `create table typed (id int primary key, ${names.map((name) => `${name} ${COLUMNS[name].type}`)})`,
      );
      await knex('typed').insert(
        [0, 1, 2].map((id) => ({ id, ...Object.fromEntries(names.map((name) => [name, COLUMNS[name].stored[id]])) })),
      );
    });

    it('match the rows whose value they are, and otherwise none', async () => {
      const conditionOf = (form, name) => form.sql.replaceAll('%', name);
      const conditions = FORMS.flatMap((form) => names.map((name) => conditionOf(form, name)));
      const { knex, as } = world.protect(
        conditions.map((where, index) => ({ apis: `api${index}`, fields: 'typed.*', where })),
      );
      const generate = (dice) => {
        const [form, name, x] = [dice.pick(FORMS), dice.pick(names), dice.pick(VALUES)];
        return { form, name, x, given: [conditionOf(form, name), x] };
      };
      const share = await forAll(300, generate, async ({ form, name, x, given }) => {
        const { stored, read } = COLUMNS[name];
        const values = (form.list && Array.isArray(x) ? x : [x]).map(read);
        const outcome = await outcomeOf(
          knex,
          as({ x }, knex.raw('select id from typed'), `api${conditions.indexOf(given[0])}`),
        );
        const fits = !values.includes(undefined) && !(name === 'whole' && values.includes(7.5));
        if (!outcome.rows) {
          expect(fits, outcome.message).to.equal(false);
          return 'failed';
        }
        expect(outcome.rows).to.eql(
          stored.flatMap((value, id) => (form.holds(value, values) ? [JSON.stringify({ id })] : [])),
        );
        return outcome.rows.length > 0 ? 'rows' : 'none';
      });
      for (const label of ['rows', 'none', 'failed']) expect(share(label), label).to.be.above(0.1);
    });
  },
  engines,
);
