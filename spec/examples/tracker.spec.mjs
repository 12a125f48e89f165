import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { serve } from '../../examples/shared/serve.mjs';
import { launchBrowser } from '../support/browser.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { page as source } from '../support/markdown.mjs';
import { pick, useExample } from './support.mjs';

const example = await loadExample('tracker');
const { users, projects, tasks } = example.fixture(example.size);
const [ADMIN, LEAD, MEMBER, BYSTANDER, FINANCE, OUTSIDER] = users;
const [PUBLIC, PRIVATE, SECRET] = projects;
const [OPEN, STARTED, DONE] = tasks.filter(({ project_id }) => project_id === PRIVATE.id);

onEach(
  'the project tracker',
  (engine) => {
    const site = useExample(engine, example);
    const budgets = async (user) => pick(await site.get(user, '/projects'), 'id', 'budget');
    const hidden = ({ id }) => ({ id, budget: null });
    const shown = ({ id, budget }) => ({ id, budget });

    it('shows each role its projects, and the budgets of those that it runs', async () => {
      expect(await budgets(null)).to.eql([]);
      expect(await budgets(BYSTANDER)).to.eql([PUBLIC].map(hidden));
      expect(await budgets(MEMBER)).to.eql([PUBLIC, PRIVATE].map(hidden));
      expect(await budgets(LEAD)).to.eql([PUBLIC, PRIVATE].map(shown));
      for (const user of [ADMIN, FINANCE]) expect(await budgets(user)).to.eql([PUBLIC, PRIVATE, SECRET].map(shown));
      expect(await budgets(OUTSIDER)).to.eql(projects.filter(({ org_id }) => org_id === OUTSIDER.org_id).map(shown));
      expect(await site.get(MEMBER, '/projects/largest')).to.eql([]);
    });

    it('keeps the team, tasks and comments of a private project private', async () => {
      const paths = [`/projects/${PRIVATE.id}/members`, `/projects/${PRIVATE.id}/tasks`, `/tasks/${OPEN.id}/comments`];
      const counts = (user) => Promise.all(paths.map(async (path) => (await site.get(user, path)).length));
      expect(await counts(MEMBER)).to.eql([2, 4, 1]);
      for (const user of [BYSTANDER, OUTSIDER, null]) expect(await counts(user)).to.eql([0, 0, 0]);
    });

    it('offers the actions that then succeed', async () => {
      const offered = async (user) =>
        (await site.get(user, `/projects/${PRIVATE.id}/tasks`)).map(({ can }) => can.join(' '));
      expect(await offered(LEAD)).to.eql(['update delete', 'update delete', 'delete', 'update delete']);
      expect(await offered(MEMBER)).to.eql(['update delete', '', 'delete', '']);
      const rename = (task) => site.status(MEMBER, 'PATCH', `/tasks/${task.id}`, { title: 'Renamed' });
      expect([await rename(OPEN), await rename(STARTED), await rename(DONE)]).to.eql([200, 403, 403]);
    });

    it('takes a task through its workflow, in order', async () => {
      const add = (user) => site.send(user, 'POST', `/projects/${PRIVATE.id}/tasks`, { title: 'New' });
      for (const user of [BYSTANDER, OUTSIDER, null]) expect((await add(user)).status).to.equal(403);
      const { id } = (await add(MEMBER)).body;
      expect(await site.plain('tasks').where({ title: 'New' }).select('id', 'org_id', 'author_id', 'state')).to.eql([
        { id, org_id: MEMBER.org_id, author_id: MEMBER.id, state: 'open' },
      ]);
      const statuses = [];
      for (const state of ['done', 'started', 'done', 'open'])
        statuses.push(await site.status(MEMBER, 'PATCH', `/tasks/${id}`, { state }));
      expect(statuses).to.eql([403, 200, 200, 403]);
      expect(await site.status(LEAD, 'POST', `/tasks/${id}/comments`, { body: 'Thanks' })).to.equal(201);
      expect(await site.status(LEAD, 'DELETE', `/tasks/${id}`)).to.equal(200);
    });
  },
  engines,
);

describe("the project tracker's board", () => {
  let browser, server, page, faults;
  before(async function () {
    browser = await launchBrowser();
    if (!browser) this.skip();
  });
  after(() => browser?.close());
  beforeEach(async () => {
    [server, page, faults] = [await serve(example), await browser.newPage(), []];
    page.on('pageerror', (error) => faults.push(error.message));
    await page.goto(server.origin);
    await page.getByRole('link', { name: 'Open the application' }).click();
    await page.waitForSelector('#projects section');
  });
  afterEach(async () => {
    await Promise.all([page.close(), server.close()]);
    expect(faults).to.eql([]);
  });

  const project = ({ name }) => page.getByRole('region', { name });
  const buttons = (place) => project(PRIVATE).locator('.task').nth(place).locator('.actions button');
  async function settle(action) {
    await action;
    await page.waitForSelector('main[aria-busy=false]');
  }
  const choose = (part) => settle(page.getByLabel(part).check());

  it('comes from routes that never look at the user', () => {
    expect(source('examples/tracker/routes.mjs')).not.to.match(/req\.user|\brole\b|org_id/);
  });

  it("shows each user's projects, budgets and buttons", async () => {
    expect(await project(PRIVATE).locator('.budget').innerText()).to.equal('Budget: hidden');
    expect(await page.getByRole('button', { name: 'Set budget' }).count()).to.equal(0);
    expect(await buttons(1).allInnerTexts()).to.eql([]);
    await choose('leads both');
    expect(await project(PRIVATE).locator('.budget').innerText()).to.equal(
      `Budget: ${PRIVATE.budget.toLocaleString('en')}`,
    );
    expect(await buttons(1).allInnerTexts()).to.eql(['Put back', 'Finish', 'Delete']);
    await choose('on none');
    expect(await page.locator('section').count()).to.equal(1);
    await choose('Anonymous');
    expect(await page.locator('#projects').innerText()).to.include('Nothing to see');
  });

  it('adds a task, as text, and moves it until it is final', async () => {
    const title = '<i>Pack</i> & <b>go</b>';
    await project(PRIVATE).getByLabel('A new task').fill(title);
    await settle(project(PRIVATE).getByRole('button', { name: 'Add task' }).click());
    expect(await project(PRIVATE).locator('.task .line b').last().innerText()).to.equal(title);
    for (const label of ['Start', 'Finish']) await settle(buttons(4).getByText(label).click());
    expect(await buttons(4).allInnerTexts()).to.eql(['Delete']);
  });

  it('says why a change has failed', async () => {
    await fetch(`${server.origin}/tasks/${OPEN.id}`, { method: 'DELETE', headers: { 'x-demo-user': LEAD.id } });
    await settle(buttons(0).getByText('Start').click());
    expect(await page.getByRole('alert').innerText()).to.include(`There is no task ${OPEN.id}`);
  });
});
