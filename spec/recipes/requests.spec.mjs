import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import express from 'express';
import passport from 'passport';
import { ANA, BEN, CAI, crowd, NOTES, OWN_NOTES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { refusal } from '../support/world.mjs';
import { notesOf, POLICIES, runRecipe, signedInApp, useCompany, useListener } from './support.mjs';

onEach(
  'the recipe for Passport',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();
    let guarded, store, call;

    beforeEach(async () => {
      await world.plain.schema.dropTableIfExists('sessions');
      guarded = world.protect(POLICIES, { afterResponse: 'refuse' });
      const { knex, estrela } = guarded;
      const app = express();
      const passwordMatches = async (user, password) => password === `${user.name}'s password`;
      const given = { knex, estrela, app, passwordMatches, sessionSecret: 'for this test' };
      // The package is one object for the process, and would ask an earlier test's functions first.
      Object.assign(passport, { _serializers: [], _deserializers: [] });
      ({ store } = await runRecipe('Passport and sessions', given, ['store']));
      await until(() => store.nextDbCleanup);
      call = await listen(app);
    });
    afterEach(stopCleanup);

    function stopCleanup() {
      store.options.cleanupInterval = 0;
      clearTimeout(store.nextDbCleanup);
    }

    async function until(condition) {
      for (let tries = 0; !(await condition()); tries++) {
        expect(tries, 'tries').to.be.below(500);
        await sleep(10);
      }
    }
    const logIn = (username, password) =>
      call('/login', { method: 'POST', body: new URLSearchParams({ username, password }) });
    const sessionOf = async ({ name }) => ({
      headers: { cookie: (await logIn(name, `${name}'s password`)).headers.get('set-cookie').split(';')[0] },
    });
    const notes = async (session) => (await call('/notes', session)).body;

    it('gives each session its own notes, and a visitor none', async () => {
      const sessions = { [ANA.id]: await sessionOf(ANA), [BEN.id]: await sessionOf(BEN) };
      const users = [ANA, BEN, null, BEN, ANA, null];
      expect(await Promise.all(users.map((user) => notes(sessions[user?.id])))).to.eql(users.map(notesOf));
      expect(guarded.decisions.filter(({ outcome }) => outcome === 'refused')).to.eql([]);
      expect(guarded.warnings).to.eql([]);
    });

    it('turns away a wrong password and an unknown name', async () => {
      expect((await logIn(ANA.name, "Ben's password")).status).to.equal(401);
      expect((await logIn('Eve', "Eve's password")).status).to.equal(401);
    });

    it('hides the notes after a logout, and of a user who is gone', async () => {
      const [ana, ben] = [await sessionOf(ANA), await sessionOf(BEN)];
      expect((await call('/logout', { method: 'POST', ...ana })).status).to.equal(204);
      expect([await notes(ana), await notes(ben)]).to.eql([[], notesOf(BEN)]);
      await world.plain('users').where({ id: BEN.id }).delete();
      expect(await notes(ben)).to.eql([]);
    });

    it('hides the sessions from users, and deletes old ones on a timer', async () => {
      await sessionOf(ANA);
      const sids = await world.plain('sessions').pluck('sid');
      expect(sids).to.have.length(1);
      for (const user of [ANA, BEN]) expect(await guarded.as(user, guarded.knex('sessions'))).to.eql([]);

      clearTimeout(store.nextDbCleanup);
      store.options.cleanupInterval = 20;
      await store.dbCleanup();
      await store.set('old', { cookie: { maxAge: -2 * 86_400_000 } });
      await until(async () => (await store.length()) === 1);
      stopCleanup();
      expect(await world.plain('sessions').pluck('sid')).to.eql(sids);
    });
  },
  engines,
);

onEach(
  'the recipe for health checks',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();

    async function start(policies) {
      const guarded = world.protect(policies);
      const { knex, estrela } = guarded;
      const app = signedInApp();
      await runRecipe('Health checks', { estrela, app });
      app.use(estrela.middleware({ user: (req) => req.user }));
      app.get('/notes', async (req, res) => res.json(await knex('notes').orderBy('id')));
      return { ...guarded, call: await listen(app) };
    }

    it('answers with no user, and opens nothing else', async () => {
      const { knex, call, decisions } = await start(POLICIES);
      expect((await call('/healthz')).status).to.equal(200);
      expect(decisions.map(({ outcome, reason }) => [outcome, reason])).to.eql([['unrestricted', 'health check']]);
      for (const user of [ANA, BEN]) expect((await call('/notes', { user })).body).to.eql(notesOf(user));
      await refusal(knex.raw('select 1'), 'NO_CONTEXT');
    });

    it('fails once the pool is closed', async () => {
      const { knex, call } = await start(POLICIES);
      expect((await call('/healthz')).status).to.equal(200);
      await knex.destroy();
      expect((await call('/healthz')).status).to.equal(503);
    });

    it('does not start with policies that do not fit the database', () =>
      refusal(start([OWN_NOTES, { fields: ['drafts.*'], allow: true }]), 'INVALID_POLICY', 'drafts'));
  },
  engines,
);

onEach(
  'the recipe for GraphQL',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();

    /** Requests are held until `together` have arrived, and then go on in one tick, as a shared batch would need. */
    async function start(together) {
      const { estrela, decisions } = world.protect(POLICIES);
      const held = [];
      const app = signedInApp()
        .use(estrela.middleware({ user: (req) => req.user }), express.json())
        .use((req, res, next) => held.push(next) === together && held.splice(0).forEach((go) => go()));
      await runRecipe('GraphQL and DataLoader', { estrela, app });
      const call = await listen(app);
      return { decisions, ask: async (user, query) => (await call('/graphql', { user, json: { query } })).body };
    }

    it('gives users who ask at once a batch each', async () => {
      const users = [ANA, BEN, CAI];
      const { ask, decisions } = await start(users.length);
      const query = `{ ${NOTES.map(({ id }) => `n${id}: note(id: ${id}) { title }`).join(' ')} }`;
      const seenBy = (user) =>
        Object.fromEntries(NOTES.map(({ id, owner, title }) => [`n${id}`, owner === user.id ? { title } : null]));
      expect(await Promise.all(users.map((user) => ask(user, query)))).to.eql(
        users.map((user) => ({ data: seenBy(user) })),
      );
      expect(decisions.map(({ user, api }) => [user.id, api])).to.have.deep.members(
        users.map(({ id }) => [id, 'POST /graphql']),
      );
    });

    it("sends a refusal's code and not its message", async () => {
      const { ask } = await start(1);
      const give = `mutation { give(id: 1, to: ${BEN.id}) }`;
      expect(await ask(ANA, give)).to.eql({
        data: { give: null },
        errors: [{ message: 'WRITE_DENIED', path: ['give'] }],
      });
      expect(await ask(BEN, give)).to.eql({ data: { give: 0 } });
      expect(await world.plain('notes').orderBy('id')).to.eql(NOTES);
    });
  },
  engines,
);

onEach(
  'the recipe for job queues',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();
    const digestOf = (user) => [user.id, notesOf(user).map(({ title }) => title)];

    async function start(options) {
      const { knex, estrela, decisions } = world.protect(POLICIES, options);
      const [sent, failures] = [[], []];
      const app = signedInApp().use(estrela.middleware({ user: (req) => req.user }));
      const sendDigest = (user, titles) => sent.push([user.id, titles]);
      const given = { knex, estrela, app, sendDigest, reportFailure: ({ message }) => failures.push(message) };
      const recipe = await runRecipe('Job queues', given, ['queue', 'work']);
      const call = await listen(app);
      const order = async (user) => (await call('/digests', { method: 'POST', user })).status;
      return { ...recipe, order, sent, failures, decisions };
    }

    for (const afterResponse of ['keep', 'refuse'])
      it(`runs each job as its own user, under afterResponse: ${afterResponse}`, async () => {
        const { queue, order, sent, failures, decisions } = await start({ afterResponse });
        const users = crowd(12);
        // Both workers are kept busy, so every job is started by another job, after its own response.
        let release;
        const busy = new Promise((resolve) => (release = resolve));
        queue.addAll([() => busy, () => busy]);
        expect(await Promise.all(users.map(order))).to.eql(users.map(() => 202));
        release();
        await queue.onIdle();
        expect(failures).to.eql([]);
        expect(sent).to.have.deep.members(users.map(digestOf));
        expect(decisions.filter(({ user }) => user).map(({ api }) => api)).to.eql(users.map(() => 'digest'));
      });

    it('runs stored jobs with no request, and none for a user who is gone', async () => {
      const { queue, work, order, sent, failures } = await start();
      for (const { id } of [ANA, BEN]) await work({ userId: id });
      await world.plain('users').where({ id: CAI.id }).delete();
      expect([await order(CAI), await order(null)]).to.eql([202, 401]);
      await queue.onIdle();
      await sleep(0);
      expect(sent).to.eql([ANA, BEN].map(digestOf));
      expect(failures).to.eql([`User ${CAI.id} no longer exists.`]);
    });
  },
  engines,
);
