import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate as tick } from 'node:timers/promises';
import { expect } from 'chai';
import { DECISION_CHANNEL } from 'knex-estrela';
import {
  ANA,
  BEN,
  CITY_ONLY,
  createCompany,
  NOTES,
  OPEN_USERS,
  OWN_NOTES,
  resetCompany,
  USERS,
} from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { failure, gistOf, rawRows, refusal, useWorld } from '../support/world.mjs';

const POLICIES = [
  OPEN_USERS,
  OWN_NOTES,
  CITY_ONLY,
  { name: 'pair', together: ['users.name', 'users.age'], where: 'id = :user.id', unless: { 'user.dept': 'HR' } },
  { name: 'search', apis: 'search', fields: 'notes.title', allow: true },
  { name: 'mean', aggregate: 'avg(payroll.salary)', allow: true },
  { ...OWN_NOTES, name: 'write-notes', actions: ['insert', 'update'] },
];

onEach('shadow mode', (engine) => {
  const world = useWorld(engine, createCompany);
  const shadow = (policies = POLICIES, options) => world.protect(policies, { mode: 'shadow', ...options });
  afterEach(() => resetCompany(world.plain));

  it('announces once that nothing is enforced', async () => {
    const { warnings, as } = shadow();
    await as(BEN, 'select salary from payroll');
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include('SHADOW MODE. Nothing is enforced');
    expect(world.protect(POLICIES).warnings).to.eql([]);
  });

  it('sends statements as they were written, and returns their rows as they are', async () => {
    const { as, knex } = shadow();
    const sent = [];
    knex.on('query', ({ sql }) => sent.push(sql));
    expect(await as(BEN, 'select * from users order by id')).to.eql(USERS);
    expect(await as(BEN, () => knex('notes').orderBy('id').stream().toArray())).to.eql(NOTES);
    expect(sent).to.include('select * from users order by id');
  });

  it('refuses nothing, and says what would have been refused', async () => {
    const { as, knex, decisions } = shadow(POLICIES, { uncovered: 'error' });
    expect(await knex('notes')).to.have.length(4);
    expect(await as(BEN, 'select salary from payroll')).to.have.length(4);
    expect(await as(BEN, "select id from users where address like '%Elm%'")).to.eql([{ id: 1 }]);
    expect(await as(BEN, knex('shares').del())).to.equal(2);
    await as(BEN, () => knex.raw('drop table if exists gone'));
    expect(decisions.map(({ mode, outcome, error }) => `${mode} ${outcome} ${error.code}`)).to.eql(
      ['NO_CONTEXT', 'UNCOVERED', 'MASKED_USE', 'WRITE_DENIED', 'UNSUPPORTED_SQL'].map(
        (code) => `shadow refused ${code}`,
      ),
    );
    expect(decisions[0].uses).to.deep.include({ action: 'read', table: 'notes', column: 'title' });
  });

  it('runs on for a user who lacks an attribute that a condition reads', async () => {
    const { as, knex, decisions } = shadow();
    expect(await as({ dept: 'no id' }, knex('notes'))).to.have.length(4);
    expect(decisions.map(({ outcome, error }) => `${outcome} ${error.code}`)).to.eql(['refused INVALID_POLICY']);
  });

  it('runs on when the policies do not suit the database, or a limit is passed', async () => {
    const unsuited = shadow([{ fields: 'nowhere.*', allow: true }]);
    expect(await unsuited.as(BEN, 'select id from notes')).to.have.length(4);
    const limited = shadow(POLICIES, { limits: { sqlLength: 100 } });
    expect(await limited.as(BEN, `select id from notes${' '.repeat(100)}`)).to.have.length(4);
    expect([unsuited, limited].map(({ decisions }) => decisions[0].error.code)).to.eql([
      'INVALID_POLICY',
      'LIMIT_EXCEEDED',
    ]);
  });

  it('calls no handler', async () => {
    const calls = [];
    const handler = () => void calls.push('called');
    const { as, decisions } = shadow([
      { fields: 'users.*', handler },
      { ...CITY_ONLY, handler },
    ]);
    expect(await as(BEN, 'select address from users')).to.have.length(4);
    expect([calls, decisions[0].outcome, decisions[0].applied.length]).to.eql([[], 'restricted', 2]);
  });

  it("leaves transactions and the database's own errors alone", async () => {
    const { as, knex } = shadow();
    await as(BEN, () =>
      knex.transaction(async (trx) => {
        await trx('notes').insert({ owner: 1, title: 'forged' });
        await trx('notes').where({ id: 1 }).del();
      }),
    );
    expect(await world.plain('notes').where({ owner: 1 }).pluck('title')).to.eql(['forged']);
    const [own, plain] = [
      await failure(as(BEN, 'select nope from notes')),
      await failure(rawRows(world.plain, 'select nope from notes')),
    ];
    expect([own.code, gistOf(own)]).to.eql([plain.code, gistOf(plain)]);
  });

  it('decides as enforcement does', async () => {
    const statements = [
      [BEN, 'select name from users'],
      [BEN, 'select name, age from users'],
      [ANA, 'select name, age from users'],
      [null, 'select * from notes join users on users.id = notes.owner'],
      [BEN, 'select title from notes', 'search'],
      [BEN, 'select address from users'],
      [BEN, 'select id from users order by address'],
      [BEN, 'select avg(salary) from payroll'],
      [BEN, 'select max(salary) from payroll'],
      [BEN, "update notes set body = 'x' where id = 1"],
      [BEN, 'delete from shares'],
      [BEN, 'drop table if exists gone'],
    ];
    const [enforced, shadowed] = [world.protect(POLICIES), shadow()];
    for (const { as, knex } of [enforced, shadowed])
      for (const [user, sql, api] of statements) await as(user, () => knex.raw(sql), api).catch(() => {});
    expect(new Set(enforced.decisions.map((each) => each.outcome)).size).to.equal(4);
    expect(shadowed.decisions).to.eql(enforced.decisions.map((each) => ({ ...each, mode: 'shadow' })));
  });

  it('cannot foresee a check that turns on the written rows', async () => {
    const forge = ({ as, knex }) => as(BEN, knex('notes').update({ owner: knex.raw('owner + 1') }));
    await refusal(forge(world.protect(POLICIES)), 'WRITE_DENIED');
    const shadowed = shadow();
    await forge(shadowed);
    expect(shadowed.decisions[0].outcome).to.equal('restricted');
  });
});

onEach('decisions', (engine) => {
  const world = useWorld(engine, createCompany);

  for (const mode of ['enforce', 'shadow']) {
    it(`are published on the diagnostics channel in ${mode} mode`, async () => {
      const { as, estrela, knex } = world.protect([OWN_NOTES], { mode });
      const heard = [];
      const subscriber = (decision) => heard.push(decision);
      subscribe(DECISION_CHANNEL, subscriber);
      try {
        await as(BEN, 'select id from notes', 'GET /notes');
        await estrela.unrestricted('backup', () => knex('notes'));
      } finally {
        unsubscribe(DECISION_CHANNEL, subscriber);
      }
      expect(heard.map(({ outcome, api, reason }) => [outcome, api, reason])).to.eql([
        ['restricted', 'GET /notes', undefined],
        ['unrestricted', null, 'backup'],
      ]);
    });

    it(`reach every listener, and fail no statement, when one throws or rejects in ${mode} mode`, async () => {
      const { as, estrela, warnings } = world.protect([OPEN_USERS], { mode });
      const heard = [];
      estrela.on('decision', () => {
        throw new Error('thrown');
      });
      estrela.on('decision', () => Promise.reject(new Error('rejected')));
      estrela.on('decision', () => heard.push('on')).once('decision', () => heard.push('once'));
      for (let round = 0; round < 2; round++) expect(await as(BEN, 'select id from users')).to.have.length(4);
      await tick();
      expect(heard).to.eql(['on', 'once', 'on']);
      expect(warnings.filter((warning) => warning.includes('A decision listener failed'))).to.have.length(2);
    });
  }
});
