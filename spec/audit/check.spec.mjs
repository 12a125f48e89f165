import { join } from 'node:path';
import { expect } from 'chai';
import { decisionLog } from 'knex-estrela';
import { BEN, createCompany, OPEN_USERS, OWN_NOTES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { createSchemas } from '../support/schemas.mjs';
import { useWorld } from '../support/world.mjs';
import { estrela, exits, fileOf, folderOf } from './command.mjs';

const HANDLERS = { 'h.mjs': 'export const mask = () => {};' };
const MASK = { phase: 'post', handler: './h.mjs#mask' };
const FAULTY = `version: 1
policies:
  - name: key
    fields: users.*
    alow: true
  - name: export
    fields: users.*
    handler: ./h.mjs#maks
  - name: syntax
    fields: users.*
    where: id = = 1
  - name: table
    fields: userz.*
    allow: true
  - name: condition
    fields: notes.*
    where: ownr = :user.id
  - name: across
    together: [users.id, notes.id]
    allow: false
`;

const check = (policies, args = [], options = {}) =>
  estrela(['check', '--json', ...args], { cwd: folderOf({ ...HANDLERS, 'policies.yaml': policies }), ...options });
const places = ({ json }) => json.problems.map(({ file, line, policy }) => `${file}:${line} ${policy}`);
const warnings = async (policies, ...rest) =>
  (await exits(check(fileOf(policies), ...rest), 0)).json.warnings.map(({ kind, policy, message }) => [
    kind,
    policy,
    message,
  ]);

describe('estrela check without a database', () => {
  it('reports every fault at once, with file, line and policy', async () => {
    expect(places(await exits(check(FAULTY), 1))).to.eql(
      ['5 key', '8 export', '11 syntax', '19 across'].map((place) => `policies.yaml:${place}`),
    );
  });

  it('prints them for people', async () => {
    const cwd = folderOf({ ...HANDLERS, 'p.yaml': FAULTY });
    await exits(
      estrela(['check', 'p.yaml'], { cwd }),
      1,
      'error: p.yaml:5: policy "key": Unknown key "alow". Did you mean "allow"?',
      'note: No database was given',
      'p.yaml: 4 errors, 0 warnings.',
    );
  });

  it('takes a file that is no YAML for a finding', async () => {
    expect(places(await exits(check('version: 1\npolicies:\n\t- name: a\n'), 1))).to.eql(['policies.yaml:3 undefined']);
  });

  it('accepts the SQL of any dialect, unless one is named', async () => {
    const policies = fileOf([
      { fields: 'a.*', where: 'id::text = :user.id' },
      { fields: 'b.*', where: '`id` <=> :user.id' },
    ]);
    await exits(check(policies), 0);
    expect((await exits(check(policies, ['--dialect', 'mysql']), 1)).json.problems.map((each) => each.policy)).to.eql([
      'p0',
    ]);
  });

  it('does not fault a table for being spelt in two ways', async () => {
    const { json } = await exits(check(fileOf([{ together: ['public.users.a', 'users.b'], allow: false }])), 0);
    expect(json.problems).to.eql([]);
  });

  it('warns of "*" and of filterable masks, and fails on them with --strict', async () => {
    const policies = [
      { fields: '*', allow: true },
      { ...MASK, fields: 'users.address', filterable: true },
    ];
    expect((await warnings(policies)).map(([kind, policy]) => `${kind} ${policy}`)).to.eql([
      'everything p0',
      'filterable p1',
    ]);
    await exits(check(fileOf(policies), ['--strict']), 1);
    await exits(check(fileOf([OPEN_USERS]), ['--strict']), 0);
  });

  it('warns of a post policy with no pre policy under it', async () => {
    const found = await warnings([
      { apis: 'a', fields: 'users.address', allow: true },
      { ...MASK, fields: 'users.address' },
      { ...MASK, apis: ['a', 'b'], fields: 'users.address' },
    ]);
    expect(found.filter(([kind]) => kind === 'idle-post')).to.eql([
      ['idle-post', 'p2', 'No pre policy covers users.address under b, so no row gets as far as this post policy.'],
    ]);
  });

  it('warns of an API policy that lifts a restriction, and of no other', async () => {
    expect(
      await warnings([
        OPEN_USERS,
        { name: 'pair', together: ['users.name', 'users.age'], allow: false },
        { name: 'half', apis: 'a', fields: 'users.name', allow: true },
        { name: 'both', apis: 'b', fields: ['users.name', 'users.age'], allow: true },
      ]),
    ).to.eql([['lifted', 'both', 'Under b it lifts "pair" from users.name, users.age.']]);
  });
});

onEach(
  'estrela check',
  (engine) => {
    const [world, tenants] = [useWorld(engine, createCompany), useWorld(engine)];

    it('finds unknown tables and columns too', async () => {
      const result = await exits(check(FAULTY, [], { url: world.url }), 1, 'Did you mean \\"owner\\"?');
      expect(places(result)).to.eql(
        ['5 key', '8 export', '11 syntax', '13 table', '17 condition', '19 across'].map(
          (place) => `policies.yaml:${place}`,
        ),
      );
    });

    it('warns of an attribute that is compared without regard to case', async () => {
      const [loose, exact] = {
        sqlite: ['text collate nocase', 'text'],
        mariadb: ['varchar(9)', 'varchar(9) collate utf8mb4_bin'],
        postgres: ['citext', 'text'],
      }[engine.kind];
      if (engine.kind === 'postgres') await tenants.plain.raw('create extension citext');
      await tenants.plain.raw(`create table doc (loose ${loose}, exact ${exact}, unique (loose), unique (exact))`);
      const policies = ['loose', 'exact'].map((column) => ({ fields: 'doc.*', where: `${column} = :user.tenant` }));
      const found = await warnings(policies, [], { url: tenants.url });
      expect(found.map(([kind, policy]) => [kind, policy])).to.eql([['collation', 'p0']]);
      expect(found[0][2]).to.include('doc.loose');
    });

    if (engine.kind !== 'sqlite') {
      it('finds a condition that could read either of two schemas, unless they are declared', async () => {
        const {
          names: [schema],
          pattern,
        } = await createSchemas(tenants, engine, 1);
        for (const table of ['grants', `${schema}.grants`, `${schema}.files`])
          await tenants.plain.raw(`create table ${table} (id int)`);
        const policies = [{ fields: `${schema}.files.*`, where: 'id in (select id from grants)' }];
        await exits(check(fileOf(policies), [], { url: tenants.url }), 1, 'could mean');
        await exits(check(fileOf(policies, { schemas: [pattern] }), [], { url: tenants.url }), 0);
      });
    }

    it('warns of columns that no policy covers', async () => {
      const policies = [
        OPEN_USERS,
        { apis: 'a', fields: ['notes.id', 'notes.owner', 'notes.title'], allow: true },
        { aggregate: 'avg(payroll.salary)', by: 'team', allow: true },
      ];
      const found = await warnings(policies, [], { url: world.url });
      expect(found.map(([, , message]) => /reading (.*)\. A/.exec(message)[1])).to.have.members([
        'notes.body',
        'payroll.id',
        'any column of shares',
      ]);
    });

    it('names the policies and APIs that a log never met', async () => {
      const policies = [
        OPEN_USERS,
        OWN_NOTES,
        { name: 'search', apis: ['GET /search', 'GET /nots'], fields: 'notes.*', allow: true },
      ];
      const file = join(folderOf(), 'decisions.jsonl');
      const [{ estrela: guard, as }, log] = [world.protect(policies), decisionLog(file)];
      guard.on('decision', log);
      await as(BEN, 'select title from notes', 'GET /search');
      await as(BEN, 'select name from users', 'GET /notes');
      await log.close();
      expect((await warnings(policies, ['--log', file])).filter(([kind]) => kind.startsWith('unmatched'))).to.eql([
        ['unmatched-policy', 'own-notes', 'It applied to no logged statement. It was only ever set aside.'],
        ['unmatched-api', 'search', 'No logged statement came through "GET /nots". Did you mean "GET /notes"?'],
      ]);
    });
  },
  engines,
);
