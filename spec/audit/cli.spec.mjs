import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { createCompany, OPEN_USERS, OWN_NOTES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { freePort } from '../support/servers.mjs';
import { useWorld, writePolicies } from '../support/world.mjs';
import { estrela, exits, fileOf, folderOf, ROOT } from './command.mjs';

const TYPO = { 'policies.yaml': fileOf([{ fields: 'users.adress', allow: true }]) };
const FOUND = 'has no column "adress". Did you mean "address"?';

describe('the estrela command', () => {
  for (const command of ['check', 'explain', 'test', 'report', 'diff', 'learn']) {
    it(`has help for ${command}, all of whose options the manual lists`, async () => {
      const { stdout } = await exits(estrela([command, '--help']), 0, `Usage: estrela ${command}`, 'Exit status');
      const manual = readFileSync(join(ROOT, 'docs', 'cli.md'), 'utf8');
      for (const option of stdout.match(/--[a-z-]+/g)) expect(manual).to.include(option);
    });
  }

  it('prints its version', async () => {
    await exits(estrela(['--version']), 0, JSON.parse(readFileSync(join(ROOT, 'package.json'))).version);
  });

  it('exits with 2 on wrong usage', async () => {
    await exits(estrela([]), 2, 'Usage: estrela');
    await exits(estrela(['chekc']), 2, 'Did you mean check?');
    await exits(estrela(['diff', 'a.yaml']), 2, "missing required argument 'new'");
    await exits(estrela(['check', '--env', 'test']), 2, 'Give --knexfile too');
    await exits(estrela(['explain', '--user', '{id: 1}', 'select 1']), 2, 'must be a JSON object');
  });

  it('gives its errors as JSON too', async () => {
    const { json } = await exits(estrela(['check', 'missing.yaml', '--json']), 2);
    expect(json.error.problems[0]).to.include({ file: 'missing.yaml' });
    expect((await exits(estrela(['check', '--bogus', '--json']), 2)).json.error.message).to.include('--bogus');
  });

  it('keeps control characters off the terminal', async () => {
    const name = 'a\u001b[2J\nerror: forged\u009b\u202e';
    const cwd = folderOf({ 'policies.yaml': fileOf([{ name, fields: '*', allow: true }]) });
    const plain = await exits(estrela(['check'], { cwd }), 0, 'a\\u001b[2J\\u000aerror: forged\\u009b\\u202e');
    const { stdout, json } = await estrela(['check', '--json'], { cwd });
    expect((plain.stdout + stdout).replaceAll('\n', '')).not.to.match(/[\p{Cc}\u202e]/u);
    expect(json.warnings[0].policy).to.equal(name);
  });

  it("ends, and keeps its output clean, whatever a handler's module does on loading", async () => {
    const cwd = folderOf({
      'policies.yaml': fileOf([{ fields: 'users.*', handler: './h.mjs' }]),
      'h.mjs': 'console.log("connected"); setInterval(() => {}, 1000); export default () => {};',
    });
    expect((await exits(estrela(['check', '--json'], { cwd }), 0)).json.problems).to.eql([]);
  });

  it('never prints a password', async () => {
    const cwd = folderOf({ ...TYPO, 'knexfile.cjs': 'throw new Error("bad postgres://me:hunter2@127.0.0.1/db");' });
    const port = await freePort();
    const attempts = {
      [`postgres://me:hunter2@127.0.0.1:${port}/db`]: 'Cannot use the database',
      [`mariadb://me:hunter2@127.0.0.1:${port}/db`]: 'Cannot use the database',
      [`postgresql://me:hunter2#@127.0.0.1:${port}/db`]: 'Percent-encode',
      [`oracle://me:hunter2@127.0.0.1:${port}/db`]: 'must start with',
    };
    for (const [url, phrase] of Object.entries(attempts))
      expect((await exits(estrela(['check'], { cwd, url }), 2, phrase)).stderr).not.to.include('hunter2');
    await exits(estrela(['check', '--knexfile', 'knexfile.cjs'], { cwd }), 2, 'postgres://me:***@');
  });

  it('does not create a missing SQLite file', async () => {
    const cwd = folderOf({ ...TYPO, 'knexfile.cjs': 'module.exports = { client: "sqlite3", connection: "a.db" };' });
    await exits(estrela(['check'], { cwd, url: 'sqlite:a.db' }), 2, 'There is no SQLite file');
    await exits(estrela(['check', '--knexfile', 'knexfile.cjs'], { cwd }), 2, 'There is no SQLite file');
    expect(existsSync(join(cwd, 'a.db'))).to.equal(false);
  });

  it("finds a knexfile's SQLite file beside the knexfile", async () => {
    const knexfile = 'module.exports = { client: "better-sqlite3", connection: { filename: "a.db" } };';
    const cwd = folderOf({ ...TYPO, 'db/knexfile.cjs': knexfile, 'db/a.db': '' });
    await exits(estrela(['check', '--knexfile', 'db/knexfile.cjs'], { cwd }), 1, 'has no table "users"');
  });
});

onEach('reaching the database', (engine) => {
  const world = useWorld(engine, createCompany);
  const config = () => JSON.stringify({ client: engine.client, connection: world.config.connection });

  it('takes it from DATABASE_URL, unless told not to', async () => {
    const cwd = folderOf(TYPO);
    await exits(estrela(['check'], { cwd, url: world.url }), 1, FOUND);
    await exits(estrela(['check', '--no-database'], { cwd, url: world.url }), 0, 'No database was given');
  });

  it('takes it from a knexfile, before DATABASE_URL', async () => {
    const cwd = folderOf({ ...TYPO, 'knexfile.js': `module.exports = ${config()};` });
    await exits(estrela(['check', '--knexfile', 'knexfile.js'], { cwd, url: 'sqlite:missing' }), 1, FOUND);
  });

  if (engine !== engines.at(-1)) return;

  it('reads every form of knexfile', async () => {
    const { client } = engine;
    const connection = JSON.stringify(world.config.connection);
    const text = JSON.stringify(world.url.replace('sqlite:', ''));
    const knexfiles = {
      'default.mjs': `export default ${config()};`,
      'named.mjs': `export const development = ${config()};`,
      'function.cjs': `module.exports = async () => ({ development: ${config()} });`,
      'provider.cjs': `module.exports = { client: '${client}', connection: async () => (${connection}) };`,
      'text.cjs': `module.exports = { client: '${client}', connection: ${text} };`,
      'mappers.cjs': `module.exports = { ...${config()}, postProcessResponse: () => [], wrapIdentifier: () => 'x' };`,
    };
    const cwd = folderOf({ ...TYPO, ...knexfiles });
    for (const name of Object.keys(knexfiles)) await exits(estrela(['check', '--knexfile', name], { cwd }), 1, FOUND);
  });

  it('picks the environment by --env or NODE_ENV', async () => {
    const cwd = folderOf({ ...TYPO, 'k.cjs': `module.exports = { staging: ${config()}, bare: { client: 'pg' } };` });
    const check = (args, env) => estrela(['check', '--knexfile', 'k.cjs', ...args], { cwd, env });
    await exits(check(['--env', 'staging'], { NODE_ENV: 'bare' }), 1, FOUND);
    await exits(check([], { NODE_ENV: 'staging' }), 1, FOUND);
    await exits(check(['--env', 'stagin']), 2, 'no environment "stagin". Did you mean "staging"?');
    await exits(check(['--env', 'bare']), 2, 'It has no "connection"');
  });
});

onEach(
  'estrela explain',
  (engine) => {
    const world = useWorld(engine, createCompany);
    const policies = [
      OPEN_USERS,
      OWN_NOTES,
      { name: 'search', apis: 'GET /search', fields: 'notes.title', where: 'id > :user.id' },
    ];
    const explain = (...args) =>
      estrela(['explain', '--user', '{"id": 2}', ...args], {
        cwd: folderOf({ 'policies.yaml': fileOf(policies) }),
        url: world.url,
      });

    it('prints the decision that the library makes', async () => {
      const sql = 'select title from notes where id = ?';
      const { json } = await exits(explain('--api', 'get /search', '--bindings', '[1]', '--json', sql), 0);
      const library = world.protect(policies);
      const decision = await library.estrela.explain(
        { user: { id: 2 }, api: 'GET /search' },
        library.knex.raw(sql, [1]),
      );
      expect(json).to.eql({ ...decision, notes: [] });
      expect(json.setAside[0]).to.include({ policy: 'own-notes', by: 'search' });
    });

    it('shows uses, policies and the rewritten SQL', async () => {
      const { stdout } = await exits(
        explain('--api', 'GET /search', 'select title from notes'),
        0,
        'Outcome: restricted\nUses:\n  read notes: title\nApplied:\n  search (pre, read notes: title)',
        'Set aside:\n  own-notes',
      );
      expect(stdout).to.match(/SQL:\n {2}select title from notes where .*id. > \?/);
    });

    it("shows a write's checks, and which of them its values fail", async () => {
      const policies = writePolicies([
        { name: 'own', fields: 'notes.*', actions: ['read', 'update'], where: 'owner = :user.id' },
      ]);
      const update = (set) =>
        estrela(['explain', '--policies', policies, '--user', '{"id":2}', `update notes set ${set}`], {
          url: world.url,
        });
      const line = 'Each written row must satisfy:\n  own (update notes): owner = :user.id';
      await exits(update('owner = 3'), 1, `${line} -- These values fail it`);
      for (const set of ['owner = 2', 'owner = owner + 1', "title = 'x'"]) await exits(update(set), 0, `${line}\n`);
    });

    it('exits with 1 on a refusal or an uncovered column, and runs nothing', async () => {
      await exits(explain('delete from notes'), 1, 'WRITE_DENIED');
      await exits(explain('select salary from payroll'), 1, 'Covered by no policy:\n  read payroll: salary');
      expect(await world.plain('notes')).to.have.length(4);
    });
  },
  engines,
);

describe('estrela explain without a database', () => {
  it('takes the tables of the test file, and prints what the manual shows', async () => {
    const manual = readFileSync(join(ROOT, 'docs', 'cli.md'), 'utf8');
    const [, user, api, sql, shown] = /^\$ npx estrela explain --user '(.*)' --api (\S+) "(.*)"\n([^]*?)^```/m.exec(
      manual,
    );
    expect((await estrela(['explain', '--user', user, '--api', api, sql])).stdout).to.equal(shown);
  });

  it('says what it needs if there is none', async () => {
    await exits(estrela(['explain', 'select 1'], { cwd: folderOf(TYPO) }), 2, 'Give --knexfile or DATABASE_URL');
  });
});
