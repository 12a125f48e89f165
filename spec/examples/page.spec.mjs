import { expect } from 'chai';
import { EXAMPLES, loadExample } from '../../examples/shared/examples.mjs';
import { serve } from '../../examples/shared/serve.mjs';
import { launchBrowser } from '../support/browser.mjs';

describe("the examples' page", () => {
  let browser, server, page, faults;
  before(async function () {
    browser = await launchBrowser();
    if (!browser) this.skip();
  });
  after(() => browser?.close());
  afterEach(async () => {
    await Promise.all([page?.close(), server?.close()]);
    expect(faults ?? []).to.eql([]);
  });

  const settled = () => page.waitForSelector('main[aria-busy=false]');
  const textOf = (selector) => page.locator(selector).innerText();
  const entry = (term) => textOf(`dt:text-is("${term}") + dd`);
  async function open(name) {
    const example = await loadExample(name);
    [server, page, faults] = [await serve(example), await browser.newPage(), []];
    page.on('pageerror', (error) => faults.push(error.message));
    await page.goto(server.origin);
    await settled();
    return example;
  }
  async function choose(label) {
    await page.getByLabel(label).check();
    await settled();
  }
  async function send() {
    await page.getByRole('button', { name: 'Send' }).click();
    await settled();
  }

  it('shows the rows, the policies and the SQL for the chosen user and endpoint', async () => {
    const { size } = await open('intranet');
    expect(await textOf('nav')).to.include('for demonstration only');
    await choose('Events in a room');
    expect(await textOf('#response')).to.include('Private event');
    expect(await entry('Applied')).to.include('private-events');
    expect(await entry('Set aside')).to.include('invited-events');

    await choose('Names with ages');
    expect(await page.locator('tbody tr').count()).to.equal(1);
    expect(await entry('Rewritten')).to.include('`users`.`id` = ?');
    await choose('· in HR');
    expect(await page.locator('tbody tr').count()).to.equal(size.users);
    await choose('Anonymous');
    expect(await textOf('#response')).to.equal('No rows.');
  });

  it('writes only on Send, and shows a refusal', async () => {
    await open('intranet');
    await choose("Create one in HR's name");
    expect(await textOf('#response')).to.include('Press Send');
    await send();
    expect(await textOf('#status')).to.equal('403 Forbidden');
    expect(await textOf('#response')).to.include('edit-own-events');
  });

  it("keeps users' text as text", async () => {
    const event = '<i>Lunch</i> & <b>learn</b>';
    await open('intranet');
    await choose('Create an event');
    await page.getByLabel('JSON body').fill(JSON.stringify({ date: '2030-01-01', location: 'roof', event }));
    await send();
    await choose('My events');
    expect(await textOf('tbody tr:last-child td:last-child')).to.equal(event);
    expect(await page.locator('td *').count()).to.equal(0);
  });

  for (const name of EXAMPLES) {
    it(`explains every read on the tour of the ${name} example`, async () => {
      const { title, tour } = await open(name);
      expect(await textOf('h1')).to.include(title);
      for (const { label } of tour.stops.filter(({ method }) => !method)) {
        await page.getByLabel(label, { exact: true }).dispatchEvent('click');
        await settled();
        expect(await textOf('#decisions'), label)
          .to.include('Applied')
          .and.not.to.include('Uncovered');
      }
    });
  }
});
