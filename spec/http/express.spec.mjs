import { once } from 'node:events';
import { request } from 'node:http';
import { createRequire } from 'node:module';
import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import multer from 'multer';
import { BEN, CAI, createCompany, OWN_NOTES } from '../support/company.mjs';
import { engines } from '../support/engines.mjs';
import { plainConfig, PROGRAM_POLICIES, runProgram } from '../support/programs.mjs';
import { useWorld } from '../support/world.mjs';

/** Express with classes of its own, as a dependency that brings its own copy has. */
function anotherExpress() {
  const require = createRequire(import.meta.url);
  for (const file of Object.keys(require.cache)) if (/express4.(lib|index)/.test(file)) delete require.cache[file];
  return require('express4');
}

for (const [version, express] of Object.entries({ 4: express4, 5: express5 })) {
  describe(`Express ${version}`, () => {
    const world = useWorld(engines[0], createCompany);
    const servers = [];
    afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

    /** Serves what `build` declares. `show` answers with the request's APIs and the notes that it may read. */
    async function serve(build, { policies = [], attach = true } = {}) {
      const { knex, estrela, decisions, warnings } = world.protect([OWN_NOTES, ...policies]);
      const middleware = estrela.middleware({ user: (req) => req.user });
      const look = async () => ({ ids: await knex('notes').orderBy('id').pluck('id'), apis: decisions.at(-1).apis });
      const show = (req, res, next) =>
        void look().then((seen) => res.set('x-apis', seen.apis.join()).json({ ...seen, earlier: req.earlier }), next);
      const note = (req, res, next) => void look().then(({ apis }) => next(void (req.earlier = apis)), next);
      const app = express();
      if (attach) app.use(middleware);
      app.use((req, res, next) => next(void (req.user = req.headers['x-user'] === 'cai' ? CAI : BEN)));
      build({ app, show, note, estrela, middleware, knex });
      app.use((error, req, res, next) =>
        res.headersSent ? next(error) : res.status(500).json({ code: error.code, message: error.message }),
      );
      const server = app.listen(0, '127.0.0.1');
      servers.push(server);
      await once(server, 'listening');
      const { port } = server.address();
      /** Sends the path as it is written, where `fetch` would tidy it. */
      const call = async (path, options = {}) => {
        const [response] = await once(request({ host: '127.0.0.1', port, path, ...options }).end(), 'response');
        const text = Buffer.concat(await response.toArray()).toString();
        return {
          status: response.statusCode,
          header: response.headers['x-apis'],
          ...(text.startsWith('{') && JSON.parse(text)),
        };
      };
      return {
        call,
        apis: async (path, options) => (await call(path, options)).apis,
        url: `http://127.0.0.1:${port}`,
        warnings,
      };
    }

    it('names the declared pattern, through routers and sub-apps', async () => {
      const { apis } = await serve(({ app, show }) => {
        const [orgs, events, admin] = [express.Router(), express.Router(), express()];
        events.get('/', show).get('/:id', show);
        orgs.use('/:org/events', events);
        admin.use('/v1.0/', events).post('/reset', show);
        app
          .get('/', show)
          .use('/orgs', orgs)
          .use('/admin/:area', admin)
          .use(['/old', '/legacy/:v'], events)
          .use(express.Router().get('/plain', show));
      });
      expect(await apis('/')).to.eql(['GET /']);
      expect(await apis('/orgs/7/events')).to.eql(['GET /orgs/:org/events']);
      expect(await apis('/orgs/events/events/events?x=/admin')).to.eql(['GET /orgs/:org/events/:id']);
      expect(await apis('/admin/a/v1.0/3')).to.eql(['GET /admin/:area/v1.0/:id']);
      expect(await apis('/admin/a/reset', { method: 'POST' })).to.eql(['POST /admin/:area/reset']);
      expect(await apis('/old/3')).to.eql(['GET /old/:id']);
      expect(await apis('/legacy/2/3')).to.eql(['GET /legacy/:v/:id']);
      expect(await apis('/plain')).to.eql(['GET /plain']);
    });

    it('is not moved by letter case, trailing slashes, encoding or HEAD', async () => {
      const policies = [{ apis: 'GET /strict/notes', fields: 'notes.*', allow: false }];
      const { call, url } = await serve(
        ({ app, show }) =>
          app.use('/strict', express.Router().get('/notes', show)).head('/own', show).get('/slash/', show),
        { policies },
      );
      for (const path of ['/strict/notes', '/STRICT/Notes/', '/strict/notes?a#b', `${url}/strict/notes`])
        expect(await call(path), path).to.deep.include({ apis: ['GET /strict/notes'], ids: [] });
      expect((await call('/strict/notes', { method: 'HEAD' })).header).to.equal('GET /strict/notes');
      expect((await call('/own', { method: 'HEAD' })).header).to.equal('HEAD /own');
      expect((await call('/slash')).apis).to.eql(['GET /slash/', 'GET /slash']);
    });

    it("lets no URL select another route's policy", async () => {
      const policies = [{ apis: ['GET /emergency/notes', 'GET /all', 'sos'], fields: 'notes.*', allow: true }];
      const { call } = await serve(
        ({ app, show, estrela }) => {
          const pass = (req, res, next) => next();
          app.get('/all', (req, res, next) => (req.query.key ? show(req, res, next) : next('route')));
          app.get('/named', estrela.api('sos'), pass);
          app.use('/:org', express.Router().get('/notes', show));
          app.get(['/some', '/every'], show).get('/:page', show).use(show);
        },
        { policies },
      );
      expect((await call('/all?key=1')).ids).to.eql([1, 2, 3, 4]);
      const expected = {
        '/emergency/notes': ['GET /:org/notes'],
        '/all': ['GET /:page'],
        '/named': ['GET /:page'],
        '/every': ['GET /every'],
        '/%61ll': ['GET /:page'],
        '/x/../all': [],
      };
      for (const [path, apis] of Object.entries(expected))
        expect(await call(path), path).to.deep.include({ apis, ids: [2, 3] });
    });

    it('keeps apart routes that differ only in case or in a slash, where the router does', async () => {
      const { apis } = await serve(({ app, show }) =>
        app.use(express.Router({ strict: true, caseSensitive: true }).get('/a', show).get('/a/', show).get('/A', show)),
      );
      expect([await apis('/a'), await apis('/a/'), await apis('/A')]).to.eql([['GET /a'], ['GET /a/'], ['GET /A']]);
    });

    it('has no API before a route matches or after it has passed on, and has it in param callbacks', async () => {
      const { call } = await serve(({ app, show, note }) => {
        app.param('id', note);
        app.use('/before', note).get('/before', show).get('/param/:id', show);
        app.get('/after', (req, res, next) => next(new Error('on')));
        app.use((error, req, res, next) => show(req, res, next));
      });
      expect(await call('/before')).to.deep.include({ earlier: [], apis: ['GET /before'] });
      expect((await call('/param/1')).earlier).to.eql(['GET /param/:id']);
      expect(await call('/after')).to.deep.include({ apis: [], ids: [2, 3] });
    });

    it('answers to a name as well, which only a route can have', async () => {
      const { call } = await serve(({ app, show, estrela }) =>
        app.get('/a', estrela.api('first'), show).use('/b', estrela.api('second'), show),
      );
      expect((await call('/a')).apis).to.eql(['first', 'GET /a']);
      expect((await call('/b')).message).to.include("among a route's handlers");
    });

    it('finds the mounts when the middleware is further in', async () => {
      const { apis, call } = await serve(
        ({ app, show, middleware }) => {
          app.use('/api', middleware).get('/api/a', show).get('/own/:id', middleware, show);
          app.use('/deep/:x', express.Router().use(middleware).use('/er', express.Router().get('/b', show)));
          app.use('/sub', express().use(middleware).get('/c', show)).get('/none', show);
        },
        { attach: false },
      );
      for (let round = 0; round < 2; round++) {
        expect(
          [await apis('/deep/1/er/b'), await apis('/api/a'), await apis('/own/1'), await apis('/sub/c')].flat(),
        ).to.eql(['GET /deep/:x/er/b', 'GET /api/a', 'GET /own/:id', 'GET /sub/c']);
        expect((await call('/none')).code).to.equal('NO_CONTEXT');
      }
    });

    it('has the API when the middleware is wrapped inside a route, and none after a route has passed on', async () => {
      const { apis } = await serve(
        ({ app, show, note, middleware }) => {
          const wrapped = (req, res, next) => middleware(req, res, next);
          const relayed = (req, res, next) => middleware(req, res, (error) => next(error));
          app.get('/a/:id', wrapped, show).use('/in', express.Router().get('/b', relayed, show));
          app
            .get('/passed', (req, res, next) => next())
            .use('/passed', (req, res, next) => middleware(req, res, () => show(req, res, next)));
          app.get('/twice', middleware, note, wrapped, show);
        },
        { attach: false },
      );
      expect([await apis('/a/1'), await apis('/in/b'), await apis('/passed'), await apis('/twice')]).to.eql([
        ['GET /a/:id'],
        ['GET /in/b'],
        [],
        ['GET /twice'],
      ]);
    });

    if (version === '4') {
      it('has the API under express-async-errors, from the first request on', async () => {
        const paths = ['/strict', '/open', '/in/strict', '/strict'];
        const input = { config: plainConfig(world), policies: PROGRAM_POLICIES, user: BEN, paths };
        expect(await runProgram('async-errors', input)).to.eql([[], [2, 3], [], []]);
      });
    }

    it('says so when the mounts cannot be known, and refuses if a policy may be meant', async () => {
      const { call, warnings } = await serve(
        ({ app, show, middleware, estrela }) => {
          const router = express
            .Router()
            .use(middleware)
            .get('/meant', show)
            .get('/other', show)
            .get('/named', estrela.api('named'), show);
          app.use('/one', router).use('/two', router);
        },
        { attach: false, policies: [{ apis: 'GET /one/meant', fields: 'notes.*', allow: false }] },
      );
      expect((await call('/one/meant')).message).to.include('estrela.api()');
      expect(await call('/one/other')).to.deep.include({ apis: [], ids: [2, 3] });
      expect(warnings.join()).to.include('estrela.api()');
      expect((await call('/two/named')).apis).to.eql(['named']);
    });

    it('gives no wrong pattern to a route below the mounts of another copy of Express', async () => {
      const { call } = await serve(
        ({ app, show }) => {
          const foreign = anotherExpress().Router().get('/direct', show);
          app.use('/plugin', foreign.use('/deep', express.Router().get('/notes', show)));
        },
        { policies: [{ apis: 'GET /plugin/notes', fields: 'notes.*', allow: true }] },
      );
      expect((await call('/plugin/direct')).apis).to.eql(['GET /plugin/direct']);
      expect((await call('/plugin/deep/notes')).code).to.equal('NO_CONTEXT');
    });

    it('survives body parsers, uploads, and middleware that loses or swaps the context', async () => {
      const parked = [];
      const { url } = await serve(({ app, show, estrela }) => {
        app.post('/json', express.json(), show).post('/upload', multer().single('file'), show);
        app.post('/end', (req, res, next) => req.on('end', next).resume(), show);
        app.post('/open', (req, res, next) => void estrela.unrestricted('login', () => next()), show);
        app.post('/swap', (req, res, next) => parked.push(next) === 2 && parked.forEach((resume) => resume()), show);
      });
      const form = new FormData();
      form.set('file', new Blob([Buffer.alloc(300_000)]), 'big');
      const post = async (path, body, headers) => (await fetch(url + path, { method: 'POST', body, headers })).json();
      const json = [JSON.stringify('x'.repeat(90_000).split(' ')), { 'content-type': 'application/json' }];
      for (const [path, ...rest] of [['/json', ...json], ['/upload', form], ['/end', 'x'.repeat(300_000)], ['/open']]) {
        expect(await post(path, ...rest)).to.eql({ ids: [2, 3], apis: [`POST ${path}`] });
      }
      expect((await Promise.all([post('/swap'), post('/swap', '', { 'x-user': 'cai' })])).map(({ ids }) => ids)).to.eql(
        [[2, 3], [4]],
      );
    });

    it('reads the user at each statement', async () => {
      const { call } = await serve(({ app, show, note }) =>
        app.get('/', note, (req, res, next) => next(void (req.user = req.query.out ? undefined : CAI)), show),
      );
      expect([(await call('/')).ids, (await call('/?out=1')).ids]).to.eql([[4], []]);
    });
  });
}
