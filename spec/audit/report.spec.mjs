/* global document */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { launchBrowser } from '../support/browser.mjs';
import { createCompany } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { estrela, exits, fileOf, folderOf, ROOT } from './command.mjs';

const POLICIES = [
  { name: 'directory', fields: 'users.*', allow: true },
  { name: 'pair', together: ['users.name', 'users.age'], where: 'id = :user.id', unless: { 'user.dept': 'HR' } },
  { name: 'city', phase: 'post', fields: 'users.address', handler: './h.mjs#city' },
  { name: 'mean', aggregate: 'avg(payroll.salary)', by: 'team', minGroupSize: 3, allow: true },
  {
    name: 'export',
    apis: 'GET /export',
    fields: 'payroll.salary',
    allow: false,
    unless: { 'user.dept': ['HR', 'Tax'] },
  },
  { name: 'rename', actions: 'update', fields: 'users.name', where: 'id = :user.id', check: "name <> ''" },
];
const PROJECT = { 'policies.yaml': fileOf(POLICIES), 'h.mjs': 'export function city(rows) { return rows; }' };

function cellOf({ grids }, action, field, api) {
  const [table, column] = field.split('.');
  const { apis, rows } = grids.find((grid) => grid.action === action && grid.table === table);
  const index = apis.findIndex((names) => names.includes(api));
  return rows.find((row) => row.columns.includes(column)).cells[Math.max(index, 0)];
}

function expectMatrix(report) {
  const levels = {
    'read users.name': 'open',
    'read users.address': 'masked',
    'read payroll.salary': 'aggregate only',
    'read payroll.team': 'aggregate only',
    'update users.name': 'filtered',
    'update users.age': 'denied',
    'delete users.name': 'denied',
  };
  for (const [key, level] of Object.entries(levels))
    expect(cellOf(report, ...key.split(' ')).level, key).to.equal(level);
  expect(cellOf(report, 'read', 'users.name').rules[1]).to.eql({
    when: 'with users.age',
    level: 'filtered',
    effects: [{ policy: 'pair', effect: 'rows where id = :user.id', unless: 'dept is HR' }],
  });
  expect(cellOf(report, 'read', 'payroll.salary').rules[1].effects).to.eql([
    { policy: 'mean', effect: 'groups of 3 rows or more' },
  ]);
  expect(cellOf(report, 'read', 'payroll.salary', 'GET /export').rules[0].effects).to.eql([
    { policy: 'export', effect: 'no rows', unless: 'dept is HR or Tax' },
  ]);
  expect(cellOf(report, 'update', 'users.name').rules[0].effects[0].effect).to.include("afterwards name <> ''");
}

onEach(
  'estrela report',
  (engine) => {
    const world = useWorld(engine, createCompany);

    it('gives the level of every column of the database', async () => {
      const { json } = await exits(estrela(['report', '--json'], { cwd: folderOf(PROJECT), url: world.url }), 0);
      expectMatrix(json);
      expect(['users.dept', 'notes.body'].map((field) => cellOf(json, 'read', field).level)).to.eql(['open', 'denied']);
      expect(json.notes).to.eql([]);
    });
  },
  engines,
);

describe('estrela report', () => {
  it('works without a database, and says so', async () => {
    const { json } = await exits(estrela(['report', '--json'], { cwd: folderOf(PROJECT) }), 0, 'No database was given');
    expectMatrix(json);
    expect(['users', 'payroll'].map((table) => cellOf(json, 'read', `${table}.(any other column)`).level)).to.eql([
      'open',
      'denied',
    ]);
  });

  it('reports nothing of a faulty file', async () => {
    const cwd = folderOf({ 'policies.yaml': fileOf([{ fields: 'a.*', where: 'id =' }]) });
    expect((await exits(estrela(['report'], { cwd }), 2, 'policy "p0"')).stdout).to.equal('');
  });

  it('replaces a file only with --force', async () => {
    const cwd = folderOf({ ...PROJECT, 'out.html': 'mine' });
    await exits(estrela(['report', '-o', 'out.html'], { cwd }), 2, 'Pass --force');
    expect(readFileSync(join(cwd, 'out.html'), 'utf8')).to.equal('mine');
    await exits(estrela(['report', '-o', 'out.html', '--force'], { cwd }), 0, 'Wrote out.html');
    expect(readFileSync(join(cwd, 'out.html'), 'utf8')).to.match(/^<!doctype html>/);
  });

  describe('in a browser', () => {
    let browser;
    before(async function () {
      browser = await launchBrowser();
      if (!browser) this.skip();
    });
    after(() => browser?.close());

    async function open(cwd, options) {
      const { stdout } = await exits(estrela(['report'], { cwd }), 0);
      const url = pathToFileURL(join(folderOf({ 'report.html': stdout }), 'report.html')).href;
      const page = await browser.newPage(options);
      const events = [];
      page.on('request', (request) => request.url() !== url && events.push(request.url()));
      page.on('console', (message) => events.push(message.text()));
      page.on('pageerror', (error) => events.push(error.message));
      await page.goto(url);
      return { page, events };
    }
    const shown = (page, selector) => page.locator(`${selector}:visible`).allInnerTexts();

    it('answers who can see salaries, and through which endpoint', async () => {
      const { page, events } = await open(ROOT);
      await page.getByRole('searchbox').fill('Who can see salaries?');
      expect(await shown(page, '.table h3')).to.eql(['payroll']);
      expect(await shown(page, '.apis')).to.eql([]);
      const [cell] = await shown(page, '[data-actions~=read] .access');
      expect(cell).to.include('Employees see their own line').and.include('as avg(salary)');
      expect(await shown(page, '.policy h3')).to.eql(['own-pay', 'average-salary']);
      await page.locator('.table a:visible', { hasText: 'average-salary' }).click();
      expect(await page.locator('.policy:target pre').innerText()).to.include('async function excludeManagers');
      expect(events).to.eql([]);
    });

    it('finds an API, and says when nothing matches', async () => {
      const { page } = await open(ROOT);
      await page.getByRole('searchbox').fill('get_location_events');
      expect(await shown(page, '.table h3')).to.eql(['events']);
      await page.getByRole('searchbox').fill('zzz');
      expect(await page.getByRole('status').innerText()).to.include('Nothing matches');
      await page.getByRole('searchbox').fill('');
      expect(await shown(page, '.table h3')).to.have.length(5);
    });

    it('shrinks to the bare matrix', async () => {
      const { page } = await open(folderOf(PROJECT));
      await page.getByLabel('Show the reasons').uncheck();
      await page.getByRole('searchbox').fill('users.address');
      expect(await shown(page, '[data-actions~=read] .access')).to.eql(['masked']);
    });

    it('prints without its controls, and within the page', async () => {
      const { page } = await open(ROOT, { viewport: { width: 1000, height: 700 } });
      await page.emulateMedia({ media: 'print' });
      expect(await page.locator('#search').isVisible()).to.equal(false);
      expect(await shown(page, '.module pre')).to.have.length(1);
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.be.at.most(1000);
    });

    it('gives each API that differs a rule of its own', async () => {
      const policies = [...'abcdefg'].map((api) => ({ apis: `GET /${api}`, fields: 'users.name', allow: true }));
      const { page } = await open(folderOf({ 'policies.yaml': fileOf(policies) }));
      expect(await shown(page, '.apis')).to.eql([...'abcdefg'].map((api) => `through GET /${api}`));
      await page.getByRole('searchbox').fill('name GET /g');
      expect(await shown(page, '.apis')).to.eql(['through GET /g']);
    });

    it('can be read without JavaScript', async () => {
      const { page } = await open(folderOf(PROJECT), { javaScriptEnabled: false });
      expect(await shown(page, '.table h3')).to.eql(['payroll', 'users']);
    });

    it("shows users' text as text", async () => {
      const text = `'><img src=x onerror=alert(1)></pre></title></script><script>alert(2)</script>&lt;`;
      const cwd = folderOf({
        'policies.yaml': fileOf(
          [
            {
              name: `"${text}`,
              description: `${text}\u202e`,
              apis: `"${text}`,
              fields: `${text}.${text}`,
              where: `a = '${text.slice(1)}'`,
              unless: { 'user.a': text },
            },
            { phase: 'post', fields: `${text}.b`, handler: './h.mjs' },
          ],
          { functions: text },
        ),
        'h.mjs': `export default () => { /* ${text} */ };`,
      });
      // Without the content security policy, only the escaping stands in the way.
      const { page, events } = await open(cwd, { bypassCSP: true });
      expect(await page.locator('img, script').count()).to.equal(1);
      expect((await shown(page, '.policy h3'))[0]).to.equal(`"${text}`);
      expect((await shown(page, '.policy p'))[0]).to.equal(`${text}\\u202e`);
      expect((await shown(page, '.table h3'))[0]).to.equal(text);
      expect(await page.locator('.exception').first().getAttribute('data-apis')).to.equal(`"${text}`);
      expect((await shown(page, '.module pre'))[0]).to.include(text);
      expect(events).to.eql([]);
    });
  });
});
