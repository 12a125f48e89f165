import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { times } from '../../examples/shared/fixtures.mjs';
import { runRecipe } from '../recipes/support.mjs';
import { engines } from '../support/engines.mjs';
import { refusal, runAll, useWorld } from '../support/world.mjs';
import { FRAMEWORKS } from './frameworks.mjs';

const POLICIES = [
  { name: 'own-notes', fields: 'notes.*', actions: ['read', 'insert'], where: 'owner = :user.id' },
  { apis: ['GET /strict', 'GET /orgs/:org/strict/:id', 'GET /mounted'], fields: 'notes.*', allow: false },
  { apis: ['list_notes'], fields: 'notes.*', where: 'owner <= :user.id' },
];

for (const [title, framework] of Object.entries(FRAMEWORKS))
  describe(`a request in ${title}`, () => {
    const world = useWorld(engines.at(-1), (knex) =>
      runAll(
        knex,
        'create table notes (id int primary key, owner int)',
        'insert into notes values (1, 1), (2, 2), (3, 3)',
      ),
    );
    const { error: log } = console;
    let server;
    // Express prints what its last handler answers.
    beforeEach(() => (console.error = () => {}));
    afterEach(() => {
      console.error = log;
      server?.close().closeAllConnections();
    });

    async function listen(app) {
      server = await framework.serverOf(await app);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      return async (user, path, { method, body } = {}) => {
        const headers = { 'x-user': user ?? '', ...(body && { 'content-type': 'application/json' }) };
        const url = `http://127.0.0.1:${server.address().port}${path}`;
        const response = await fetch(url, { method: body ? 'POST' : method, headers, body: JSON.stringify(body) });
        return { status: response.status, answer: response.headers.get('x-answer'), text: await response.text() };
      };
    }

    async function serve(declare, { middleware, ...options } = {}) {
      const guarded = world.protect(POLICIES, options);
      const list = async ({ db = guarded.knex } = {}) => JSON.stringify(await db('notes').orderBy('id').pluck('id'));
      const routes = declare({ ...guarded, list }).map((route) => ({ answer: list, ...route }));
      const call = await listen(framework.build(guarded.estrela, routes, middleware));
      return { ...guarded, call, get: async (...args) => JSON.parse((await call(...args)).answer) };
    }

    for (const context of ['ambient', 'explicit']) {
      it(`has the user that a later hook sets, among many at once (${context})`, async () => {
        const { get } = await serve(({ list }) => [{ path: '/notes', answer: (given) => sleep(5, given).then(list) }], {
          context,
        });
        const users = times(24, (n) => n % 4);
        const answers = await Promise.all(users.map((user) => get(user || null, '/notes')));
        expect(answers).to.eql(users.map((user) => (user ? [user] : [])));
      });

      it(`has its route's pattern for API, with its mounts, under HEAD too (${context})`, async () => {
        const { get, decisions } = await serve(
          () => [
            { path: '/notes' },
            { path: '/strict' },
            { mount: '/orgs/:org', path: '/strict/:id' },
            { mount: '/mounted', path: '/' },
          ],
          { context },
        );
        for (const method of ['GET', 'HEAD']) {
          expect(await get(1, '/notes?x=/strict', { method })).to.eql([1]);
          for (const path of ['/strict', '/orgs/7/strict/8', '/mounted'])
            expect(await get(1, path, { method }), path).to.eql([]);
          expect(decisions.splice(0).map(({ api }) => api)).to.eql([
            'GET /notes',
            'GET /strict',
            'GET /orgs/:org/strict/:id',
            'GET /mounted',
          ]);
        }
      });

      it(`has the name that its own route is given (${context})`, async () => {
        const { get, decisions } = await serve(() => [{ path: '/named', name: 'list_notes' }, { path: '/notes' }], {
          context,
        });
        expect(await Promise.all([get(2, '/named'), get(2, '/notes')])).to.eql([[1, 2], [2]]);
        expect(decisions.map(({ apis }) => apis)).to.have.deep.members([['list_notes', 'GET /named'], ['GET /notes']]);
      });
    }

    it('gets no row through another spelling of a strict path', async () => {
      const { call } = await serve(() => [{ path: '/strict' }]);
      for (const path of ['/strict/', '/STRICT', '/%73trict', '//strict'])
        expect((await call(1, path)).answer, path).to.be.oneOf(['[]', null]);
    });

    it('keeps its context past the body, and gets 403 for a denial, with no word of the policy', async () => {
      const { call } = await serve(({ knex }) => [
        {
          method: 'post',
          path: '/notes',
          answer: ({ body }) =>
            knex('notes')
              .insert(body)
              .then(() => 'stored'),
        },
      ]);
      expect(await call(9, '/notes', { body: { id: 9, owner: 9 } })).to.include({ status: 200, answer: 'stored' });
      const { status, text } = await call(9, '/notes', { body: { id: 10, owner: 1 } });
      expect(status).to.equal(403);
      expect(text)
        .to.include('Forbidden')
        .and.not.match(/own-notes|policy/);
      expect(await world.plain('notes').where('id', '>', 3).pluck('id')).to.eql([9]);
    });

    it('gets 500 for a fault of the set-up, with no word of it', async () => {
      const { call } = await serve(({ knex }) => [{ path: '/notes', answer: () => knex.raw('drop table notes') }]);
      const { status, text } = await call(1, '/notes');
      expect(status).to.equal(500);
      expect(text)
        .to.include('Internal Server Error')
        .and.not.match(/drop|unrestricted/i);
    });

    it('loses its context with its response if that is asked for, and a bound instance does not', async () => {
      let run;
      const { call } = await serve(
        ({ estrela, list }) => [
          {
            path: '/notes',
            answer: () => {
              const db = estrela.bound();
              let release;
              const released = new Promise((resolve) => (release = resolve));
              const work = [released.then(() => list()), released.then(() => list({ db }))];
              run = () => (release(), work);
              return 'later';
            },
          },
        ],
        { middleware: { afterResponse: 'refuse' } },
      );
      await call(2, '/notes');
      const [ambient, bound] = run();
      await refusal(ambient, 'NO_CONTEXT', 'response has ended');
      expect(await bound).to.equal('[2]');
    });

    if (title !== 'Express')
      it('is served by the recipe', async () => {
        const { knex, estrela } = world.protect(POLICIES);
        const { app } = await runRecipe(title, { knex, estrela, authenticate: framework.authenticate }, ['app']);
        const call = await listen(app);
        expect(JSON.parse((await call(1, '/notes')).text)).to.eql([1]);
        expect(JSON.parse((await call(2, '/notes')).text)).to.have.members([1, 2]);
      });
  });
