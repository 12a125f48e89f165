import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { createCompany, EVERYTHING, NOTES, OPEN_USERS, OWN_NOTES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { rawRows, useWorld } from '../support/world.mjs';
import { environment, estrela, exits, fileOf, folderOf, MAIN, ROOT } from './command.mjs';

const FIXTURES = {
  notes: [
    { id: 1, owner: 1, title: 'mine' },
    { id: 2, owner: 2, title: 'theirs' },
  ],
};
const WRITE_NOTES = { ...OWN_NOTES, name: 'write-notes', actions: ['insert', 'update', 'delete'] };

function projectOf(policies, cases, more, files) {
  const named = cases.map((each, index) => ({ name: `c${index}`, user: { id: 1 }, ...each }));
  return folderOf({
    'policies.yaml': fileOf(policies),
    'policies.test.yaml': { version: 1, fixtures: FIXTURES, ...more, cases: named },
    ...files,
  });
}

describe('estrela test', () => {
  const run = (policies, cases, more, ...args) => estrela(['test', ...args], { cwd: projectOf(policies, cases, more) });

  it("passes every example's cases, which exercise all of its policies", async () => {
    const files = ['.', ...readdirSync(join(ROOT, 'examples')).map((name) => join('examples', name))]
      .filter((folder) => existsSync(join(ROOT, folder, 'policies.yaml')))
      .map((folder) => join(folder, 'policies.test.yaml'));
    const { json } = await exits(estrela(['test', '--strict', '--json', ...files]), 0);
    expect(json.files.length).to.be.at.least(5);
  });

  it("passes the manual's example", async () => {
    const [, tests] = /^```yaml\n([^]*?)^```/m.exec(readFileSync(join(ROOT, 'docs', 'cli.md'), 'utf8'));
    const cwd = folderOf({ 'policies.yaml': fileOf([OWN_NOTES]), 'policies.test.yaml': tests });
    await exits(estrela(['test'], { cwd }), 0, '1 passed');
  });

  it('shows what differs, and why', async () => {
    const sql = 'select title from notes';
    const { stdout } = await exits(
      run(
        [OWN_NOTES, { fields: 'shares.note', allow: true }],
        [
          { sql, rows: [{ title: 'theirs' }] },
          { sql, count: 2 },
          { sql, refused: 'MASKED_USE' },
          { sql: 'delete from notes', count: 1 },
          { sql: 'select reader from shares', count: 1 },
          { sql: 'select title, id from notes', rows: [{ title: 'mine' }] },
          { sql: 'select titel from notes', refused: 'WRITE_DENIED' },
          { sql, rows: [{ title: 'mine' }] },
        ],
        { tables: { shares: ['note', 'reader'] } },
      ),
      1,
      'The rows differ (- expected, + actual).\n      - {"title":"theirs"}\n      + {"title":"mine"}\n      Applied: own-notes',
      'Expected 2 rows, got 1 row.',
      'Expected the refusal MASKED_USE, got 1 row.',
      'Expected 1 row, got the refusal WRITE_DENIED',
      'Covered by no policy: shares.reader',
      '1 passed, 7 failed',
    );
    expect(stdout).to.match(/^FAIL {2}c0 \(policies\.test\.yaml:\d+\)$/m);
  });

  it('counts repeated rows, and their order if asked', async () => {
    const sql = 'select id from notes order by id';
    const cases = [
      { sql, rows: [{ id: 2 }, { id: 1 }] },
      { sql, rows: [{ id: 2 }, { id: 1 }], ordered: true },
      { sql, rows: [{ id: 1 }, { id: 1 }] },
    ];
    const { json } = await exits(run([EVERYTHING], cases, {}, '--json'), 1);
    expect(json.files[0].cases.map((each) => each.passed)).to.eql([true, false, false]);
  });

  it('lists the policies that no case exercised, and fails on them with --strict', async () => {
    const spared = { name: 'spared', fields: 'notes.title', allow: false, unless: { 'user.id': 1 } };
    const project = [[OWN_NOTES, WRITE_NOTES, spared], [{ sql: 'select title from notes', count: 1 }], {}];
    await exits(run(...project), 0, 'No case exercised: write-notes, spared');
    await exits(run(...project, '--strict'), 1);
  });

  it('counts the tables, actions and alternatives of a policy', async () => {
    const anyOf = [{ when: { 'user.id': 9 } }, { where: 'owner = :user.id' }];
    const policies = [
      { name: 'wide', fields: 'notes.*', actions: ['read', 'delete'], anyOf },
      { name: 'all', fields: '*', always: true, actions: ['read', 'delete'], where: 'id > 0' },
    ];
    const read = { sql: 'select title from notes', count: 1 };
    const gaps = ['of wide: delete notes, alternative 1', 'of all: delete on any table'];
    await exits(run(policies, [read], {}), 0, ...gaps);
    await exits(run(policies, [read], {}, '--strict'), 1, ...gaps);
    await exits(
      run(policies, [read, { sql: 'delete from notes where id = 1', user: { id: 9 }, count: 1 }], {}, '--strict'),
      0,
    );
  });

  it('names the faults of a test file', async () => {
    const sql = 'select 1';
    await exits(run([], [{ sql, row: [] }]), 2, 'policies.test.yaml:', 'Unknown key "row". Did you mean "rows"?');
    await exits(
      run([], [{ sql }, { sql, name: 'c0', user: 'anna', count: 1, rows: [] }], { users: { ana: {} } }),
      2,
      'this has none',
      'this has rows and count',
      'Another case is named "c0"',
      'There is no "anna" under "users". Did you mean "ana"?',
    );
    await exits(run([], [{ sql, count: 1 }], { version: 2 }), 2, '"version" must be 1');
    await exits(run([OPEN_USERS], [{ sql, count: 1 }]), 2, 'has no table "users"', 'under "fixtures" and "tables"');
    await exits(run([], [{ sql, count: 1 }], {}, 'policies.yaml'), 2, 'Its tests go into policies.test.yaml');
  });
});

onEach('estrela test', (engine) => {
  const world = useWorld(engine, async (knex) => {
    await createCompany(knex);
    await knex.schema.createTable('trail', (table) => {
      table.integer('note');
      if (engine.kind === 'mariadb') table.engine('MyISAM');
    });
    await knex.schema.createTable('kinds', (table) => {
      table.boolean('flag').notNullable().defaultTo(true);
      table.decimal('price', 6, 2);
      table.date('day');
      table.json('data');
      table.enum('state', ['new', 'old'], { useNative: true, enumName: 'state' }).defaultTo('new');
    });
    await knex.raw('create view titles as select id, title from notes');
    const trace = 'insert into trail values (old.id);';
    if (engine.kind === 'postgres')
      await knex.raw(
        `create function trace() returns trigger language plpgsql as $$ begin ${trace} return old; end $$`,
      );
    const body = engine.kind === 'postgres' ? 'execute function trace()' : `begin ${trace} end`;
    await knex.raw(`create trigger traced after delete on notes for each row ${body}`);
  });
  const knexfile = (more = '') => ({
    'knexfile.cjs': `module.exports = { client: '${engine.client}', connection: ${JSON.stringify(world.config.connection)}, ${more} };`,
  });
  const run = (policies, cases, more, files) =>
    estrela(['test', '--knexfile', 'knexfile.cjs'], {
      cwd: projectOf(policies, cases, more, { ...knexfile(), ...files }),
    });
  const scratchDatabases = async () => {
    const sql = { mariadb: 'show databases', postgres: 'select datname from pg_database' }[engine.kind];
    const rows = sql ? await rawRows(world.plain, sql) : [];
    return rows.flatMap(Object.values).filter((name) => name.startsWith('estrela_test_'));
  };

  afterEach(async () => {
    expect(await world.plain('notes').orderBy('id')).to.eql(NOTES);
    expect(await world.plain('trail')).to.eql([]);
    expect(await scratchDatabases()).to.eql([]);
  });

  it('starts each case from the fixtures alone, and leaves rows, triggers and sequences untouched', async () => {
    const insert = "insert into notes (owner, title) values (1, 'new') returning id";
    const cases = [
      { sql: 'select title from notes', rows: [{ title: 'mine' }] },
      { sql: 'delete from notes', count: 1 },
      { sql: 'update notes set title = ?', bindings: ['changed'], count: 1 },
      { sql: "insert into notes (owner, title) values (2, 'forged')", refused: 'WRITE_DENIED' },
      { sql: insert, rows: [{ id: 3 }] },
      { sql: insert, rows: [{ id: 3 }] },
      { sql: 'select title from notes', fixtures: { notes: [{ owner: 1, title: 'own' }] }, rows: [{ title: 'own' }] },
      { sql: 'insert into trail values (1)', count: 1 },
      { sql: 'select note from trail', rows: [] },
      { sql: 'delete from titles', fixtures: { titles: [{ id: 1 }] }, count: 1 },
      { sql: 'select title from notes', rows: [{ title: 'mine' }] },
    ];
    await exits(
      run([OWN_NOTES, WRITE_NOTES, { ...EVERYTHING, fields: ['trail.*', 'titles.*'] }], cases),
      0,
      '11 passed',
    );
    const trx = await world.plain.transaction();
    await trx('notes').insert({ title: 'next' });
    expect((await trx('notes').where({ title: 'next' }).first()).id).to.equal(NOTES.length + 1);
    await trx.rollback();
  });

  it('compares values alike on every driver, and keeps constant defaults', async () => {
    const row = { price: 12.5, day: '2030-01-02', data: { tags: ['a'] } };
    const cases = [
      { sql: 'select * from kinds', rows: [{ ...row, flag: true, state: 'new' }] },
      { sql: 'select count(*) as n from kinds', rows: [{ n: 1 }] },
    ];
    await exits(run([EVERYTHING], cases, { fixtures: { kinds: [row] } }), 0);
  });

  it('runs upserts with their checks', async () => {
    const upsert = (id) =>
      ({
        sqlite: `replace into notes (id, owner) values (${id}, 1)`,
        mariadb: `insert into notes (id, owner) values (${id}, 1) on duplicate key update owner = 1`,
        postgres: `insert into notes (id, owner) values (${id}, 1) on conflict (id) do update set owner = 1`,
      })[engine.kind];
    const cases = [
      { sql: upsert(2), refused: 'WRITE_DENIED' },
      { sql: upsert(3), count: 1 },
    ];
    await exits(run([OWN_NOTES, WRITE_NOTES], cases), 0);
  });

  it('names fixture rows that do not suit the tables', async () => {
    const cases = [{ sql: 'select 1', count: 1 }];
    await exits(
      run([], cases, { fixtures: { note: [], notes: [{ titel: 'a' }] } }),
      2,
      'Did you mean "notes"?',
      'Did you mean "title"?',
    );
    await exits(run([], cases, { fixtures: { notes: [{ id: 1 }, { id: 1 }] } }), 2, 'The row cannot be stored');
  });

  it('lets neither a statement nor a handler out by naming the real database', async () => {
    const { database, filename } = world.config.connection;
    const real = { mariadb: `${database}.notes`, postgres: `${database}.public.notes`, sqlite: 'real.notes' }[
      engine.kind
    ];
    const first = { mariadb: `use ${database}`, postgres: 'select 1', sqlite: `attach '${filename}' as real` }[
      engine.kind
    ];
    const handler = `export default async (_, { db }) => {
      await db.raw(${JSON.stringify(first)}).catch(() => {});
      await db.raw('delete from notes');
      await db.raw('delete from ${real}');
    };`;
    const cases = [
      { sql: `delete from ${real}`, count: 4 },
      { sql: 'select name from users', count: 0 },
    ];
    await exits(
      run([EVERYTHING, { fields: 'users.*', handler: './h.mjs' }], cases, {}, { 'h.mjs': handler }),
      1,
      '0 passed',
    );
  });

  if (engine.kind === 'postgres') {
    it('finds the scratch database by DATABASE_URL too', async () => {
      const cwd = projectOf([EVERYTHING], [{ sql: 'delete from notes', count: 2 }]);
      await exits(estrela(['test'], { cwd, url: world.url }), 0, 'a scratch postgres database');
    });
  } else {
    it('runs nothing if the knexfile leads the connection back to real data', async () => {
      const { database, filename } = world.config.connection;
      const step =
        engine.kind === 'mariadb'
          ? `c.query('use ${database}', done)`
          : `c.exec(${JSON.stringify(`attach '${filename}' as real`)}${engine.main ? ') && done()' : ', done)'}`;
      const files = knexfile(`pool: { afterCreate: (c, done) => ${step} }`);
      await exits(run([EVERYTHING], [{ sql: 'delete from notes', count: 2 }], {}, files), 2, 'so nothing was run');
    });
  }

  if (engine.kind !== 'sqlite' && engines.includes(engine)) {
    it('drops the scratch database when it is interrupted', async () => {
      const handler = 'export default () => new Promise(() => console.error("waiting"));';
      const cases = [{ sql: 'select id from notes', count: 0 }];
      const cwd = projectOf([{ fields: 'notes.*', handler: './h.mjs' }], cases, {}, { 'h.mjs': handler });
      const child = spawn(process.execPath, [MAIN, 'test'], { cwd, env: environment({ DATABASE_URL: world.url }) });
      await once(child.stderr, 'data');
      expect(await scratchDatabases()).to.have.length(1);
      child.kill('SIGINT');
      expect(await once(child, 'exit')).to.eql([null, 'SIGINT']);
    });
  }
});

for (const name of ['intranet', 'conference', 'forum', 'hospital', 'social']) {
  onEach(
    `the cases of the ${name} example`,
    (engine) => {
      const world = useWorld(engine, async (knex) =>
        (await import(`../../examples/${name}/data.mjs`)).createTables(knex),
      );

      it('pass on its own tables', async () => {
        const cwd = name === 'intranet' ? ROOT : join(ROOT, 'examples', name);
        await exits(estrela(['test', '--strict'], { cwd, url: world.url }), 0, ' 0 failed');
      });
    },
    engines,
  );
}
