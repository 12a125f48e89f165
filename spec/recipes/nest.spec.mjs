import { Logger } from '@nestjs/common';
import { expect } from 'chai';
import { ANA, BEN, crowd, NOTES, SHARES } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { notesOf, POLICIES, runRecipe, useCompany, useListener } from './support.mjs';

onEach(
  'the recipe for NestJS',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();
    let app;
    afterEach(() => app?.close());

    async function start({ policies = POLICIES, prefix } = {}) {
      const { knex, estrela, decisions } = world.protect(policies, { afterResponse: 'refuse' });
      const logged = [];
      Logger.overrideLogger({ log() {}, error() {}, warn: (message) => logged.push(message) });
      const authenticate = (req) =>
        knex('users')
          .where('id', Number(req.get('x-user') ?? 0))
          .first();
      ({ app } = await runRecipe('NestJS', { knex, estrela, authenticate }, ['app']));
      if (prefix) app.setGlobalPrefix(prefix);
      await app.init();
      return { call: await listen(app.getHttpServer()), decisions, logged };
    }

    it('filters for the user that a guard has set', async () => {
      const { call } = await start();
      const users = crowd(12);
      const answers = await Promise.all(users.map((user) => call('/notes', { user })));
      expect(answers.map(({ body }) => body)).to.eql(users.map(notesOf));
      expect((await call('/notes')).status).to.equal(403);
    });

    it("applies the policy of a route's pattern", async () => {
      const { call } = await start();
      for (const user of [ANA, BEN])
        for (const note of NOTES) {
          const shared = SHARES.some((share) => share.note === note.id && share.reader === user.id);
          const { status, body } = await call(`/notes/${note.id}`, { user });
          expect(status === 200 ? body : status).to.eql(shared || note.owner === user.id ? note : 404);
        }
    });

    it('counts a global prefix as part of the pattern', async () => {
      const { call, decisions } = await start({ prefix: 'v1' });
      expect((await call('/v1/notes/1', { user: ANA })).body).to.eql(NOTES[0]);
      expect((await call('/v1/notes/1', { user: BEN })).status).to.equal(404);
      expect(decisions.at(-1).api).to.equal('GET /v1/notes/:id');
    });

    it('answers a denial with 403, and only logs its message', async () => {
      const { call, logged } = await start();
      const json = { owner: ANA.id, title: 'new' };
      const denied = await call('/notes', { user: BEN, json });
      expect(denied.status).to.equal(403);
      expect(denied.body).to.eql({ statusCode: 403, code: 'WRITE_DENIED', message: 'Forbidden' });
      expect(logged.join()).to.include('own-notes');
      expect((await call('/notes', { user: ANA, json })).status).to.equal(201);
      expect(await world.plain('notes').where({ title: 'new' }).pluck('owner')).to.eql([ANA.id]);
    });

    it("answers the application's own fault with 500", async () => {
      const { call } = await start({ policies: [{ fields: ['notes.*'], where: 'owner = :user.missing' }] });
      const { status, body } = await call('/notes', { user: ANA });
      expect([status, body.code]).to.eql([500, 'INVALID_POLICY']);
    });
  },
  engines,
);
