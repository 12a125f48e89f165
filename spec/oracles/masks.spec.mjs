import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { runAll, useWorld } from '../support/world.mjs';
import { agreeing, forAll, outcomeOf } from './property.mjs';

const COLUMNS = ['team', 'email', 'age', 'ssn'];

/** For each column, what a mask can make of it: as a handler does it, and in SQL on the stored row. */
const MASKS = {
  email: [
    { to: () => null, sql: 'null' },
    { needs: ['ssn'], to: ({ ssn }) => (ssn === 's1' ? 'first' : null), sql: "case when ssn = 's1' then 'first' end" },
  ],
  age: [
    { to: () => null, sql: 'null' },
    { needs: ['email'], to: ({ email }) => (email === null ? 0 : 1), sql: 'case when email is null then 0 else 1 end' },
  ],
  ssn: [
    { to: () => 'hidden', sql: "'hidden'" },
    {
      needs: ['age'],
      to: ({ age, ssn }) => (age >= 50 ? 'old' : ssn),
      sql: "case when age >= 50 then 'old' else ssn end",
    },
  ],
};

/** `loose` has no column that cannot be NULL, and a row of nothing else. */
const create = (knex) =>
  runAll(
    knex,
    'create table people (id int primary key, team int, email varchar(9) not null, age int, ssn varchar(9))',
    "insert into people values (1, 1, 'e1', 60, 's1'), (2, 2, 'e2', 20, 's2'), (3, null, 'e3', null, null), (4, 9, 'e4', 70, 's4')",
    'create table loose (team int, email varchar(9), age int, ssn varchar(9))',
    "insert into loose values (1, 'e1', 60, 's1'), (3, null, 55, 's3'), (null, null, null, null)",
    'create table posts (team int)',
    'insert into posts values (1), (2), (3), (5), (null)',
  );

function generateMasks(dice) {
  const left = Object.keys(MASKS);
  const columns = dice.some(3, () => left.splice(dice.below(left.length), 1)[0]);
  return ['people', 'loose'].flatMap((table) =>
    columns.map((column) => ({ table, column, ...dice.pick(MASKS[column]) })),
  );
}

/** Outer joins of the masked tables, of derived tables and of further such joins. Tables stand as `{name}`. */
function generateSelect(dice, kind, depth) {
  const relations = dice.some(3, (index) => {
    if (depth > 0 && dice.once(3)) {
      const { sql, columns } = generateSelect(dice, kind, depth - 1);
      return { sql: `(${sql}) r${index}`, columns };
    }
    const table = dice.pick(['people', 'loose', 'posts']);
    return { sql: `{${table}} r${index}`, columns: table === 'posts' ? ['team'] : COLUMNS };
  });
  const from = relations.map(({ sql }, index) => {
    const type = dice.pick(['left', 'right', 'inner', kind === 'mariadb' ? 'left' : 'full']);
    return index === 0 ? sql : `${type} join ${sql} on r${index}.team = r${dice.below(index)}.team`;
  });
  const items = dice.some(4, (index) => {
    const relation = dice.below(relations.length);
    return `r${relation}.${dice.pick(relations[relation].columns.toReversed())} as c${index}`;
  });
  return {
    sql: `select r${dice.below(relations.length)}.team, ${items.join(', ')} from ${from.join(' ')}`,
    columns: ['team', ...items.map((_, index) => `c${index}`)],
  };
}

const policyOf = ({ table, column, needs, to }) => ({
  phase: 'post',
  fields: `${table}.${column}`,
  ...(needs && { needs }),
  handler: (rows) => rows.forEach((row) => (row[column] = to(row))),
});

function maskedCopy(masks, table) {
  const shown = (name) => masks.find((mask) => mask.table === table && mask.column === name)?.sql ?? name;
  return table === 'posts'
    ? table
    : `(select ${COLUMNS.map((name) => `${shown(name)} as ${name}`).join(', ')} from ${table})`;
}

onEach(
  'several generated masks over outer joins',
  (engine) => {
    const world = useWorld(engine, create);

    it('give the rows of a copy that holds what each mask makes of the stored row', async () => {
      const guards = new Map();
      const ours = ({ sql, masks, given }) => {
        if (!guards.has(given)) {
          const policies = [{ fields: '*', allow: true }, ...masks.map(policyOf)];
          guards.set(given, world.protect(policies, { knex: { pool: { max: 1 } } }));
        }
        const { knex, as } = guards.get(given);
        return outcomeOf(knex, as(null, knex.raw(sql.replace(/[{}]/g, ''))));
      };
      const copy = ({ sql, masks }) =>
        outcomeOf(world.plain, world.plain.raw(sql.replace(/\{(\w+)\}/g, (_, table) => maskedCopy(masks, table))));
      // Each list of masks is an instance with a connection, so cases share a few lists.
      const lists = [];
      const generate = (dice) => {
        const [index, made] = [dice.below(24), generateMasks(dice)];
        const masks = (lists[index] ??= made);
        const given = masks.map(({ table, column, sql }) => `${table}.${column}: ${sql}`).join('; ');
        return { sql: generateSelect(dice, engine.kind, 2).sql, masks, given };
      };
      const share = await forAll(200, generate, agreeing(ours, copy));
      expect(share('rows')).to.be.above(0.85);
      expect(share('UNSUPPORTED_SQL') + share('MASKED_USE')).to.be.below(0.02);
    });
  },
  engines,
);
