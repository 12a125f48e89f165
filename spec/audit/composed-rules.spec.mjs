import { Writable } from 'node:stream';
import { expect } from 'chai';
import { decisionLog } from 'knex-estrela';
import { engines, onEach } from '../support/engines.mjs';
import { BOUNDARY, CONDITIONS, EVERYTHING, MEMBER, OFFICE, PROJECTS, useOffice } from '../support/office.mjs';
import { estrela, exits, fileOf, folderOf } from './command.mjs';

const POLICIES = [
  { ...PROJECTS, anyOf: PROJECTS.anyOf.with(2, { ...PROJECTS.anyOf[2], description: 'members of the project' }) },
  {
    name: 'follow',
    fields: 'tasks.*',
    actions: ['read', 'insert'],
    where: 'project_id in (select id from :readable(projects))',
  },
  { name: 'budgets', fields: 'projects.budget', where: 'lead_id = :user.id', otherwise: null },
  { ...BOUNDARY, defaults: { org_id: ':user.org' }, references: 'readable' },
];
const project = (policies, more) =>
  folderOf({ 'policies.yaml': fileOf(policies, { conditions: CONDITIONS }), ...more });

onEach(
  'the tools under composed rules',
  (engine) => {
    const world = useOffice(engine);
    const run = (cwd, ...args) => estrela(args, { cwd, url: world.url });

    it('name the tables that a boundary does not suit, and references that check nothing', async () => {
      await exits(run(project(POLICIES), 'check'), 0);
      await exits(run(project([{ ...BOUNDARY, except: [] }]), 'check'), 1, 'For the table "plans"', 'under "except"');
      await exits(
        run(project([{ ...EVERYTHING, fields: 'plans.*', references: 'readable' }]), 'check', '--strict'),
        1,
        'declares no foreign key',
      );
    });

    it('warn of a mask that shows a column which is less open than its own', async () => {
      const mask = (column, otherwise) => ({ name: column, fields: `projects.${column}`, allow: false, otherwise });
      const open = {
        fields: ['id', 'name', 'org_id', 'budget', 'is_public'].map((name) => `projects.${name}`),
        allow: true,
      };
      const policies = [open, mask('budget', 'budget - id'), mask('org_id', 'lead_id'), mask('is_public', 'budget')];
      policies.push({
        name: 'both',
        fields: ['projects.name', 'projects.lead_id'],
        allow: false,
        otherwise: { name: 'lead_id' },
      });
      const { json } = await exits(run(project(policies), 'check', '--json'), 0);
      const warned = json.warnings.filter(({ kind }) => kind === 'open-mask');
      expect(warned.map(({ policy }) => policy)).to.eql(['org_id', 'is_public', 'both']);
    });

    it('explain the boundary, the alternatives, the mask and the followed table', async () => {
      const explain = (sql) => run(project(POLICIES), 'explain', '--user', JSON.stringify(MEMBER), sql);
      await exits(
        explain('select budget from projects'),
        0,
        'It is a boundary',
        'alternative 2 or 3',
        'masks the value',
      );
      await exits(
        explain('insert into tasks (id, project_id) values (9, 2)'),
        0,
        'default of org_id',
        'The policy "follow" follows its table',
      );
    });

    it("test references against the database's foreign keys", async () => {
      const insert = (parent) => ({
        name: `parent ${parent}`,
        user: MEMBER,
        sql: `insert into tasks (id, project_id) values (9, ${parent})`,
      });
      const tests = {
        version: 1,
        fixtures: OFFICE,
        cases: [
          { ...insert(2), count: 1 },
          { ...insert(3), refused: 'WRITE_DENIED' },
          { ...insert(99), refused: 'WRITE_DENIED' },
        ],
      };
      await exits(
        run(project(POLICIES.with(1, { ...EVERYTHING, fields: 'tasks.*' }), { 'policies.test.yaml': tests }), 'test'),
        0,
      );
    });

    it('log what shadow mode would have done, and learn from that', async () => {
      const { db, estrela: shadow } = world.guard(POLICIES, { mode: 'shadow' });
      let text = '';
      const log = decisionLog(new Writable({ write: (line, _, done) => done(void (text += line)) }));
      shadow.on('decision', log);
      expect(await db(MEMBER)('projects').orderBy('id').pluck('budget')).to.eql([100, 200, 400, 800]);
      await db(MEMBER)('tasks').insert({ id: 9, project_id: 2 });
      await log.close();
      expect(await world.plain('tasks').where({ id: 9 }).pluck('org_id')).to.eql([null]);
      const [read, insert] = text
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).applied);
      expect(read.map(({ policy, kind, alternatives }) => [policy, kind ?? alternatives])).to.eql([
        ['projects', [2, 3]],
        ['budgets', 'mask'],
        ['tenant', 'boundary'],
      ]);
      expect(insert.flatMap(({ defaults, via }) => defaults ?? via ?? [])).to.eql(['org_id', 'follow', 'follow']);
      const cwd = project(POLICIES, { 'log.jsonl': text });
      const { json } = await exits(run(cwd, 'learn', 'log.jsonl', '--json'), 0);
      expect(JSON.stringify(json)).to.include('tasks.project_id').and.not.to.include('tasks.org_id');
      expect(
        (await run(cwd, 'check', '--log', 'log.jsonl', '--json')).json.warnings.filter(
          ({ kind }) => kind === 'unmatched-policy',
        ),
      ).to.eql([]);
    });
  },
  engines,
);

describe('the report of composed rules', () => {
  it('says who gets what, with the boundaries first', async () => {
    const cwd = project(POLICIES);
    const { json } = await exits(estrela(['report', '--json'], { cwd }), 0);
    const { rows } = json.grids.find(({ action, table }) => action === 'read' && table === 'projects');
    const [{ level, rules }] = rows.find(({ columns }) => columns.includes('budget')).cells;
    expect([level, ...rules[0].effects.map(({ effect }) => effect)]).to.eql([
      'masked',
      'rows where org_id = :user.org',
      'users whose role is admin; anyone, if is_public = 1; members of the project',
      'the value in rows where lead_id = :user.id; otherwise null',
    ]);
    const { stdout } = await estrela(['report'], { cwd });
    expect([...stdout.matchAll(/<h2>(.*?)<\/h2>/g)].map(([, title]) => title)).to.eql([
      'Boundaries',
      'Look at these first',
      'Overview',
      'Tables',
      'Policies',
      'Named conditions',
    ]);
  });

  it('names every default of an insert, and the check that an alternative has for it', async () => {
    const anyOf = [{ description: 'the lead', where: 'lead = :user.id', check: 'n < 9' }];
    const cwd = project([{ name: 'add', fields: 't.n', actions: 'insert', anyOf, defaults: { role: "'viewer'" } }]);
    const { json } = await exits(estrela(['report', '--json'], { cwd }), 0);
    const { rows } = json.grids.find(({ action }) => action === 'insert');
    const [{ rules }] = rows.find(({ columns }) => columns.includes('n')).cells;
    expect(rules[0].effects.map(({ effect }) => effect)).to.eql(['anyone, if n < 9', "role defaults to 'viewer'"]);
  });

  it('warns that anyone may update, whatever the rows must satisfy afterwards', async () => {
    const open = (table, action, more) => ({
      name: table,
      fields: `${table}.*`,
      actions: [action],
      allow: true,
      ...more,
    });
    const cwd = project([
      open('checked', 'update', { check: 'n > 0' }),
      open('referring', 'update', { references: 'readable' }),
      open('inserted', 'insert', { check: 'owner = :user.id' }),
      { name: 'own', fields: 'owned.*', actions: ['update'], where: 'owner = :user.id', check: 'n > 0' },
    ]);
    const { stdout } = await estrela(['report'], { cwd });
    expect(stdout.replaceAll(/<[^>]*>/g, '')).to.match(/Anyone may write: checked, referring\b(?!,)/);
  });
});

describe('a policy test without a database', () => {
  it('says when references had no foreign key to go by', async () => {
    const cases = [{ name: 'adds', user: MEMBER, sql: 'insert into notes (id, up) values (1, null)', count: 1 }];
    const run = async (up) => {
      const tests = { version: 1, tables: { notes: { id: 'integer primary key', up } }, cases };
      const policies = [{ ...EVERYTHING, references: 'readable' }];
      const cwd = folderOf({ 'policies.yaml': fileOf(policies), 'policies.test.yaml': tests });
      return (await exits(estrela(['test'], { cwd }), 0)).stdout;
    };
    expect(await run('integer')).to.include('"references" of everything checked nothing');
    expect(await run('integer references notes')).not.to.include('checked nothing');
  });
});
