import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { decisionLog } from 'knex-estrela';
import { BEN, createCompany, resetCompany } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { rawRows, useWorld } from '../support/world.mjs';
import { estrela, exits, folderOf } from './command.mjs';

const ODD = ['a.b', 'say "x": #1', '*', ' padded', 'naïve'];

onEach(
  'estrela learn',
  (engine) => {
    const mark = engine.kind === 'postgres' ? '"' : '`';
    const quote = (name) => mark + name.replaceAll(mark, mark + mark) + mark;
    const world = useWorld(engine, async (knex) => {
      await createCompany(knex);
      await knex.raw(`create table ${quote('odd, [table]')} (${ODD.map((name) => `${quote(name)} integer`)})`);
      await knex.raw(`create table ${quote('with.dot')} (a integer)`);
    });

    /** Runs `traffic` in shadow mode, and drafts from its log. */
    async function learn(traffic, { status = 0, url, phrases = [], policies = [], mode = 'shadow' } = {}) {
      const cwd = folderOf();
      const shadow = world.protect(policies, { mode });
      const log = decisionLog(join(cwd, 'log.jsonl'), { statements: engine.kind.replace('mariadb', 'mysql') });
      shadow.estrela.on('decision', log);
      const results = await traffic(shadow);
      await log.close();
      await resetCompany(world.plain);
      await exits(estrela(['learn', 'log.jsonl', '-o', 'policies.yaml'], { cwd, url }), status, ...phrases);
      await exits(estrela(['check'], { cwd, url: world.url }), 0);
      return { results, draft: readFileSync(join(cwd, 'policies.yaml'), 'utf8') };
    }

    it('drafts a file under which the traffic runs as before, and little else', async () => {
      const traffic = async ({ as, knex }) => [
        await as(BEN, knex('users').select('name').where({ dept: 'IT' }).orderBy('name'), 'GET /users'),
        await as(BEN, knex('payroll').count(), 'GET /users'),
        await as(BEN, knex('users').select('age').orderBy('age'), ['ages', 'GET /ages']),
        await as(
          null,
          knex('users')
            .select('id')
            .whereExists(knex('shares').select(knex.raw('1')))
            .orderBy('id'),
          'no: #1',
        ),
        await as(BEN, knex('notes').insert({ owner: 2, title: 'new' }), 'POST /notes'),
        await as(BEN, knex('notes').update({ body: 'x' }).where({ id: 2 }), 'PUT /notes/:id'),
        await as(BEN, knex('users').insert({ id: 1, age: 9 }).onConflict('id').merge(['age']), 'PUT /users'),
        await as(BEN, knex('shares').where({ reader: 2 }).del(), 'DELETE /shares'),
        await as(BEN, knex('notes').max('id as last')),
        await as(BEN, `select ${ODD.map(quote)} from ${quote('odd, [table]')}`, 'GET /odd'),
      ];
      const { results, draft } = await learn(traffic, { phrases: ['ran with no API', 'which only a wildcard covers'] });
      const enforced = world.protect(draft, { uncovered: 'error' });
      expect(await traffic(enforced)).to.eql(results);
      await resetCompany(world.plain);

      const outcomeOf = async (api, sql) => (await enforced.estrela.explain({ user: BEN, api }, sql)).outcome;
      expect(await outcomeOf('GET /users', 'select age from users')).to.equal('refused');
      expect(await outcomeOf('GET /users', 'select salary from payroll')).to.equal('refused');
      expect(await outcomeOf('ages', 'select name from users')).to.equal('refused');
      expect(await outcomeOf('PUT /notes/:id', 'update notes set owner = 1')).to.equal('refused');
      expect(await outcomeOf('POST /notes', 'delete from notes')).to.equal('refused');
    });

    it('names the statements that no policy can admit, and drafts nothing for them', async () => {
      const traffic = async ({ as, knex, estrela: guard }) => {
        await knex('payroll').select('salary');
        await guard.unrestricted('backup', () => knex('users'));
        await as(BEN, () => knex.raw('drop table if exists gone'), 'POST /reset');
      };
      const phrases = [
        '1 statement ran on behalf of nobody',
        'of POST /reset could not be read (UNSUPPORTED_SQL)',
        'drop table if exists gone',
      ];
      expect((await learn(traffic, { status: 1, phrases })).draft).to.match(/^policies: \[\]$/m);
    });

    it('does not admit what enforcement has stopped', async () => {
      const traffic = ({ as }) => as(BEN, 'select salary from payroll', 'x');
      const { draft } = await learn(traffic, { mode: 'enforce', status: 1, phrases: ['stopped by enforcement'] });
      expect(draft).not.to.include('payroll.salary');
    });

    it('settles dotted names, and drops what is gone, given a database', async () => {
      await world.plain.raw('create table old (a integer)');
      const traffic = async ({ as }) => {
        await as(BEN, `select a from ${quote('with.dot')}`, 'x');
        await as(BEN, 'select a from old', 'x');
        await world.plain.raw('drop table old');
      };
      const { draft } = await learn(traffic, { url: world.url, phrases: ['no longer has old'] });
      expect(draft).to.include('"with.dot".a');
    });

    if (engine.kind === 'sqlite') return;

    it('lists the stored functions that were called', async () => {
      const body = engine.kind === 'postgres' ? "language sql as 'select n * 2'" : 'deterministic return n * 2';
      await world.plain.raw(`create function twice(n integer) returns integer ${body}`);
      const traffic = ({ as }) => as(BEN, 'select twice(age) as n from users order by 1', 'x');
      const { results, draft } = await learn(traffic, { phrases: ['What a stored function reads is not filtered'] });
      expect(await traffic(world.protect(draft))).to.eql(results);
    });

    it('qualifies a table of another schema', async () => {
      const schema = `${world.config.connection.database}_other`;
      for (const sql of [
        `create schema ${schema}`,
        `create table ${schema}.t (a integer)`,
        `insert into ${schema}.t values (1)`,
      ])
        await rawRows(world.plain, sql);
      const traffic = ({ as }) => as(BEN, `select a from ${schema}.t`, 'x');
      expect(await traffic(world.protect((await learn(traffic)).draft))).to.eql([{ a: 1 }]);
    });
  },
  engines,
);
