import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { dump, load } from 'js-yaml';
import { protect } from 'knex-estrela';
import { loadExample } from '../examples/shared/examples.mjs';
import { seed } from '../examples/shared/seed.mjs';
import { engines, onEach } from './support/engines.mjs';
import { block, blocks, page, root } from './support/markdown.mjs';
import { rawRows, refusal, runAll, useWorld, writePolicies } from './support/world.mjs';

const intranet = await loadExample('intranet');
const { users, payroll, invitees } = intranet.fixture(intranet.size);
const PARTY = { date: '2030-06-01', location: 'roof', event: 'Party' };

onEach(
  'the policies that the docs show',
  (engine) => {
    const world = useWorld(engine, (knex) => seed(knex, intranet));
    const [hr, , , user] = users;

    it('do what the reference says', async () => {
      const policies = writePolicies(block('docs/reference.md', 'yaml'));
      writeFileSync(join(dirname(policies), 'handlers.mjs'), block('docs/reference.md', 'js'));
      const knex = world.connect();
      const estrela = protect(knex, { policies });
      const as = (who, query, api) => estrela.runAs({ user: who, api }, () => query);

      expect(await as(user, knex('users').select('name', 'age'))).to.eql([{ name: user.name, age: user.age }]);
      expect(await as(hr, knex('users').select('name', 'age'))).to.have.length(users.length);
      expect(await as(user, knex('users').orderBy('id').pluck('address'))).to.eql(
        users.map(({ id, address }) => (id === user.id ? address : /\w+$/.exec(address)[0])),
      );
      expect(await as(user, knex('events').pluck('eid'))).to.have.members(
        invitees.filter(({ empid }) => empid === user.id).map(({ eid }) => eid),
      );

      const team = payroll.filter(({ mgid }) => mgid === 3);
      const [{ mean }] = await as(user, knex('payroll').where('mgid', 3).avg({ mean: 'salary' }));
      expect(Number(mean)).to.be.closeTo(team.reduce((sum, { salary }) => sum + salary, 0) / team.length, 0.001);
      expect(await as(user, knex('payroll').pluck('salary'))).to.eql([]);

      const organise = (orgid) => as(user, knex('events').insert({ ...PARTY, orgid }), 'POST /events');
      await refusal(organise(hr.id), 'WRITE_DENIED');
      await organise(user.id);
      expect(await world.plain('events').where(PARTY).pluck('orgid')).to.eql([user.id]);
    });

    it('mask as the reference says', async () => {
      const { knex, as } = world.protect([
        { fields: 'users.*', allow: true },
        ...load(blocks('docs/reference.md', 'yaml')[1]),
      ]);
      expect(
        await as(user, knex('users').whereIn('id', [hr.id, user.id]).orderBy('id').select('address', 'age')),
      ).to.eql([
        { address: 'private', age: hr.age - (hr.age % 10) },
        { address: user.address, age: user.age },
      ]);
    });

    it('allow every write with one policy', async () => {
      const { knex, as } = world.protect(`version: 1\npolicies:\n${block('docs/writes.md', 'yaml')}`);
      await as(null, knex('friends').insert({ empid: 900, friendid: 901 }));
      expect(await world.plain('friends').where('empid', 900).pluck('friendid')).to.eql([901]);
    });
  },
  engines,
);

onEach(
  'the policies that the guide teaches',
  (engine) => {
    const GUIDE = 'docs/policies.md';
    const world = useWorld(engine, (knex) =>
      runAll(
        knex,
        'create table plans (id int)',
        'create table notes (owner int, org_id int)',
        'create table members (project_id int, user_id int, org_id int)',
        'create table projects (id int primary key, org_id int, name text, is_public boolean, lead_id int, budget int)',
        'create table tasks (id int primary key, org_id int, project_id int references projects (id), author_id int, state text)',
        'insert into members values (2, 3, 1)',
        ...[...page(GUIDE).matchAll(/^\| (\d \| \d) \| (\w+) \| (.*) \|$/gm)].map(([, keys, name, rest]) =>
          `insert into projects values (${keys}, '${name}', ${rest})`.replaceAll(' |', ','),
        ),
      ),
    );
    const parts = blocks(GUIDE, 'yaml').map((text) => load(text));
    const file = dump({
      ...Object.assign({}, ...parts.filter((part) => !Array.isArray(part))),
      policies: parts.flatMap((part) => (Array.isArray(part) ? part : (part.policies ?? []))),
    });
    const examples = blocks(GUIDE, 'sql').flatMap((text) => [
      ...text.matchAll(/^(.*?) +-- (?:through (.*): )?(.*)$/gm),
    ]);

    it('have a worked example for each rule', () => expect(blocks(GUIDE, 'sql')).to.have.length(7));

    for (const [, sql, api, answer] of examples)
      it(`give ${answer} for: ${sql}`, async () => {
        const { knex, as } = world.protect(file);
        const spell = (rows) =>
          rows
            .map((row) => Object.values(row)[0])
            .map((value) => String(value).replace(/\.0+$/, ''))
            .sort();
        const got = await as({ id: 3, org: 1, role: 'staff' }, () => rawRows(knex, sql), api).then(
          spell,
          ({ code }) => [code],
        );
        expect(got).to.eql(answer === 'no rows' ? [] : answer.split(', ').sort());
      });
  },
  engines,
);

describe('links in the docs', () => {
  const prose = (path) => page(path).replace(/```[^]*?```/g, '');
  const anchors = (path) =>
    [...prose(path).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );

  it('lead to files and headings that exist', () => {
    const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];
    const links = pages
      .filter((path) => path.endsWith('.md'))
      .flatMap((path) =>
        [...prose(path).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, file, anchor]) => ({
          path,
          target: file ? join(dirname(path), file) : path,
          anchor,
        })),
      );
    expect(links).to.have.length.above(20);
    expect(
      links.filter(
        ({ target, anchor }) => !existsSync(join(root, target)) || (anchor && !anchors(target).includes(anchor)),
      ),
    ).to.eql([]);
  });
});
