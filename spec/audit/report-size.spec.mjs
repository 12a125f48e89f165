/* global document */
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import Database from 'better-sqlite3';
import { expect } from 'chai';
import { launchBrowser } from '../support/browser.mjs';
import { estrela, exits, folderOf } from './command.mjs';
import { PROJECT, SCHEMA } from './report-registry.mjs';

describe('the report of 60 tables and 200 policies', () => {
  let browser, page, json, url;
  before(async function () {
    this.timeout(60_000);
    browser = await launchBrowser();
    if (!browser) this.skip();
    const cwd = folderOf(PROJECT);
    new Database(join(cwd, 'app.db')).exec(SCHEMA).close();
    const run = (...args) => exits(estrela(['report', ...args], { cwd, url: 'sqlite:app.db' }), 0);
    [{ json }] = await Promise.all([run('--json'), run('-o', 'report.html')]);
    url = pathToFileURL(join(cwd, 'report.html')).href;
    page = await browser.newPage({ viewport: { width: 1280, height: 800 }, javaScriptEnabled: false });
    await page.goto(url);
  });
  after(() => browser?.close());

  const overflowing = () =>
    page.evaluate(() =>
      [...document.querySelectorAll('html, th, td, article, li')]
        .filter((each) => each.scrollWidth > each.clientWidth + 1)
        .map((each) => each.textContent.slice(0, 40)),
    );

  it('opens on one screen, with the boundaries and what deserves a look', async () => {
    expect([json.grids.length / 4, json.policies.length]).to.eql([60, 200]);
    const { y, height } = await page.locator('#overview').boundingBox();
    expect(y + height).to.be.at.most(800);
    expect(await page.locator('#boundaries a').allInnerTexts()).to.eql(['tenant', 'not-deleted']);
    expect(await page.locator('#first li').allInnerTexts()).to.include.members([
      'Anyone may write: feedback',
      'Anyone may read every row: countries, currencies',
      'Outside every boundary: countries, currencies, feedback',
      'Aggregates may reach further: salaries',
      'Masked values can be filtered on: contacts',
    ]);
  });

  it('gives the widest access through any API, and leads to the table', async () => {
    const row = (table) => page.locator('.matrix tr', { hasText: table });
    expect(await row('feedback').locator('td').allInnerTexts()).to.eql(['denied', 'open', 'denied', 'denied']);
    expect(await row('salaries').locator('td').first().innerText()).to.equal('bounded+');
    await row('salaries').locator('a').click();
    expect(await page.locator(':target h3').innerText()).to.equal('salaries');
  });

  it('loses no cell by grouping, and repeats none for an API', async () => {
    const lines = await page.locator('.table tbody tr').evaluateAll((rows) =>
      rows.map((row) => ({
        ...row.dataset,
        general: row.className === 'general',
        level: row.querySelector('.level').textContent,
        policies: [...row.querySelectorAll('.effect a')].map((link) => link.textContent),
      })),
    );
    const has = (list, item) => ` ${list} `.includes(` ${item} `);
    for (const { action, table, apis, rows } of json.grids)
      for (const { columns, cells } of rows)
        for (const column of columns.filter(Boolean)) {
          const own = lines.filter((line) => has(line.actions, action) && has(line.columns, `${table}.${column}`));
          cells.forEach((cell, index) => {
            const special = own.find((line) => !line.general && has(line.apis, apis[index][0]));
            const { level, policies } = special ?? own.find((line) => line.general);
            expect(Boolean(special)).to.equal(JSON.stringify(cell) !== JSON.stringify(cells[0]));
            expect([level, policies]).to.eql([
              cell.level,
              cell.rules.flatMap(({ effects }) => effects.map(({ policy }) => policy)),
            ]);
          });
        }
  });

  for (const [media, width] of [
    ['screen', 1280],
    ['screen', 390],
    ['print', 980],
  ])
    it(`is whole and within ${width} px, for ${media}`, async () => {
      await page.emulateMedia({ media });
      await page.setViewportSize({ width, height: 800 });
      expect(await overflowing()).to.eql([]);
      expect(await page.locator('.table:visible, .policy:visible').count()).to.equal(260);
    });

  it('answers who can see salaries, with every API that differs', async () => {
    const live = await browser.newPage();
    await live.goto(url);
    await live.locator('#search').fill('who can see salaries');
    expect(await live.locator('.table:visible h3').allInnerTexts()).to.eql(['salaries']);
    expect(new Set(await live.locator('.apis:visible').allInnerTexts()).size).to.equal(4);
    await live.locator('nav a').first().click();
    expect(await live.locator('#overview').isVisible()).to.equal(true);
  });
});
