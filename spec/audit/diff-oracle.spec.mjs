import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import createKnex from 'knex';
import { EstrelaError, protect } from 'knex-estrela';
import { estrela, fileOf, folderOf } from './command.mjs';

/** Random edits of random policies, with enforcement itself as the judge of what they open. */
const SEED = Number(process.env.ESTRELA_SEED ?? 1);
const TABLES = 80;

const column = fc.constantFrom('T.a', 'T.b', 'T.c');
const columns = (minLength) => fc.uniqueArray(column, { minLength, maxLength: minLength + 1 });
const merged = (...parts) => fc.tuple(...parts).map((all) => Object.assign({}, ...all));
const scope = merged(
  fc.constantFrom({}, {}, { apis: 'x' }, { apis: 'GET /y' }),
  fc.constantFrom({}, {}, { unless: { 'user.role': 1 } }, { unless: { 'user.role': [1, 2] } }),
);
const body = fc.constantFrom(
  { allow: true },
  { allow: true },
  { allow: false },
  { where: 'id < 3' },
  { where: 'id > 1' },
  { anyOf: [{ where: 'id < 3' }, { when: { 'user.role': 1 } }] },
  { anyOf: [{ where: 'id < 3' }, { where: 'id > 1' }] },
);
const trigger = fc.oneof(
  fc.constant({ fields: 'T.*' }),
  fc.record({ fields: columns(1) }),
  fc.record({ together: columns(2) }),
);
const aggregate = fc.record({
  aggregate: fc.constantFrom(['sum(T.a)'], ['count(T.*)'], ['sum(T.a)', 'count(T.*)']),
  by: fc.subarray(['b', 'c']),
  minGroupSize: fc.constantFrom(1, 2),
});
const post = merged(
  fc.record({ phase: fc.constant('post'), fields: column }),
  fc.constantFrom({ allow: true }, { handler: './h.mjs' }, { handler: './h.mjs', filterable: true }),
).map((each) => (each.handler ? { ...each, handler: `./h.mjs#${each.fields.at(-1)}` } : each));
const write = fc.constantFrom(
  { actions: ['update', 'delete', 'insert'] },
  { actions: ['update', 'insert'], check: 'id <> 2' },
);
const mask = merged(
  fc.record({ fields: fc.constantFrom('T.a', 'T.a', 'T.c'), otherwise: fc.constantFrom(null, 'a % 3', 'c % 3', 'b') }),
  fc.constantFrom({ allow: false }, { where: 'id < 3' }, { where: 'id > 1' }),
);
const boundary = fc.record({
  always: fc.constant(true),
  fields: fc.constant('T.*'),
  where: fc.constantFrom('id < 4', 'id > 1'),
});
const policy = fc.oneof(
  { weight: 3, arbitrary: merged(mask, scope) },
  { weight: 1, arbitrary: boundary },
  { weight: 4, arbitrary: merged(trigger, body, scope) },
  { weight: 2, arbitrary: merged(aggregate, body, scope) },
  { weight: 2, arbitrary: merged(post, scope) },
  { weight: 2, arbitrary: merged(trigger, body, scope, write) },
);
const few = (maxLength) => fc.array(policy, { maxLength });
const edits = fc.sample(fc.tuple(few(5), few(2), few(2)), { seed: SEED, numRuns: TABLES, unbiased: true });

/** Each gives a number that grows as more is let through. */
const STATEMENTS = [
  ...['a', 'b', 'c', 'a, b', 'a, c', 'b, c', 'a, b, c'].map((list) => ['read', `select ${list} from T`]),
  ['read', 'select a from T where b > 0'],
  ['read', 'select count(*) from T'],
  ['read', 'select sum(a) from T'],
  ['read', 'select sum(a), count(*) from T group by b'],
  ['read', 'select count(c) from T group by b, c'],
  ['update', 'update T set a = 9'],
  ['update', 'update T set a = 9, b = 9'],
  ['insert', 'insert into T (id, a) values (7, 9)'],
  ['delete', 'delete from T'],
];
const ASKERS = [[], ['x'], ['GET /y'], ['x', 'GET /y']].flatMap((api) =>
  [1, 3].map((role) => ({ api, user: { role } })),
);

/** What each asker gets of each statement. Values are powers of two, so that a sum tells which rows and cells it holds. */
async function reach(policies) {
  const knex = createKnex({
    client: 'better-sqlite3',
    connection: ':memory:',
    useNullAsDefault: true,
    log: { warn() {} },
  });
  for (const index of edits.keys()) {
    await knex.raw(`create table t${index} (id integer primary key, a integer, b integer, c integer)`);
    await knex.raw(`insert into t${index} values (1, 1, 1, 1), (2, 2, 1, 1), (3, 4, 2, 2), (4, 8, 2, 4)`);
  }
  const guard = protect(knex, { policies });
  await guard.ready();
  const amount = (result) => result.changes ?? result.flatMap(Object.values).reduce((sum, value) => sum + value, 0);
  const trx = await knex.transaction();
  const reached = [];
  for (const index of edits.keys())
    for (const [action, text] of STATEMENTS)
      for (const asker of ASKERS) {
        const sql = text.replace('T', `t${index}`);
        if (action !== 'read') await guard.unrestricted('undo', () => trx.raw('savepoint s'));
        const got = await guard
          .runAs(asker, () => trx.raw(sql))
          .then(amount, (error) => {
            if (!(error instanceof EstrelaError) || error.code === 'INVALID_POLICY') throw error;
            return 0;
          });
        if (action !== 'read')
          await guard.unrestricted('undo', () => trx.raw('rollback to s').then(() => trx.raw('release s')));
        reached.push({ table: `t${index}`, action, sql, asker, got });
      }
  await trx.rollback();
  await knex.destroy();
  return reached;
}

/** Whether a change warns of a statement that has come to reach more. */
function tells(change, { table, action, sql, asker: { api } }) {
  const named = JSON.stringify(edits[table.slice(1)]);
  const used = action === 'delete' ? ['id', 'a', 'b', 'c'] : (sql.match(/\b(id|a|b|c)\b/g) ?? []);
  const shownAs = (name) => (new RegExp(`[."]${name}["')]`).test(named) ? name : '(any other column)');
  return (
    change.verdict !== 'closed' &&
    change.table === table &&
    change.action === action &&
    change.apis.some((each) => each === null || api.includes(each) || each === api.join(' + ')) &&
    change.columns.some((name) => name === null || used.map(shownAs).includes(name))
  );
}

describe('estrela diff against enforcement', () => {
  it('reports whatever lets more through as opened or changed', async function () {
    this.timeout(300_000);
    const side = (which) =>
      fileOf(
        edits.flatMap((edit, index) =>
          JSON.parse(JSON.stringify([...edit[0], ...edit[which]]).replaceAll('T.', `t${index}.`)),
        ),
      );
    const masks = ['a', 'b', 'c'].map(
      (name) => `export const ${name} = (rows) => rows.forEach((row) => (row.${name} = 0));`,
    );
    const files = { 'old.yaml': side(1), 'new.yaml': side(2), 'h.mjs': masks.join('\n') };
    const cwd = folderOf(files);
    const { json } = await estrela(['diff', 'old.yaml', 'new.yaml', '--json'], { cwd });
    const [before, after] = [await reach(join(cwd, 'old.yaml')), await reach(join(cwd, 'new.yaml'))];

    const openings = after.filter(({ got }, index) => got > before[index].got);
    const missed = openings.filter((opening) => !json.changes.some((change) => tells(change, opening)));
    expect(openings.length).to.be.above(100);
    expect(missed.slice(0, 3)).to.eql([]);
  });
});
