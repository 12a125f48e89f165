import { setTimeout as sleep } from 'node:timers/promises';
import async from 'async';
import { expect } from 'chai';
import DataLoader from 'dataloader';
import PQueue from 'p-queue';
import pg from 'pg';
import { BEN, CAI, createCompany, crowd, noteIds, OWN_NOTES, ownNotes } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useServer } from '../support/http.mjs';
import { plainConfig, PROGRAM_POLICIES, runProgram } from '../support/programs.mjs';
import { refusal, useWorld } from '../support/world.mjs';

onEach(
  'work that users share',
  (engine) => {
    const world = useWorld(engine, createCompany);
    const serve = useServer();
    const pools = [];
    afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.end())));

    /** Each makes one queue for all users, and returns a function that has it run a job. */
    const QUEUES = {
      'p-queue': () => {
        const queue = new PQueue({ concurrency: 1 });
        return (job) => queue.add(job);
      },
      'async.queue': () => async.queue(async (job) => job(), 1).pushAsync,
      DataLoader: () => {
        const loader = new DataLoader((jobs) => Promise.all(jobs.map((job) => job())), {
          batchScheduleFn: (run) => setTimeout(run, 20),
        });
        return (job) => loader.load(job);
      },
      ...(engine.kind === 'postgres' && {
        "a pg pool's callback": () => {
          const pool = new pg.Pool({ ...world.config.connection, max: 1 });
          pools.push(pool);
          return (job) => new Promise((resolve) => pool.query('select 1', () => resolve(job())));
        },
      }),
    };
    const JOBS = {
      bind: [{}, ({ estrela, knex }) => estrela.bind(() => noteIds(knex))],
      bound: [{}, ({ estrela }) => noteIds.bind(null, estrela.bound())],
      as: [
        {},
        ({ estrela }, req) =>
          () =>
            noteIds(estrela.as({ user: req.user })),
      ],
      'req.db': [{ context: 'explicit' }, (_, req) => () => noteIds(req.db)],
    };

    for (const [queueName, createQueue] of Object.entries(QUEUES)) {
      for (const [jobName, [options, createJob]] of Object.entries(JOBS)) {
        it(`runs as its own user in ${queueName}, with ${jobName}`, async () => {
          const guarded = world.protect([OWN_NOTES], { afterResponse: 'refuse', ...options });
          const enqueue = createQueue();
          const call = await serve(guarded.estrela, (app) =>
            app.get('/', async (req, res) => res.json(await enqueue(createJob(guarded, req)))),
          );
          const users = [...crowd(15), null];
          expect(await Promise.all(users.map((user) => call(user, '/')))).to.eql(users.map(ownNotes));
        });
      }
    }

    /** A route that answers at once, and leaves work to be let go later. */
    async function leaving(options, middlewareOptions) {
      const guarded = world.protect([OWN_NOTES], options);
      const { estrela, knex } = guarded;
      const left = {};
      const gate = new Promise((resolve) => (left.go = resolve));
      const later = (work) => gate.then(work);
      const call = await serve(
        estrela,
        (app) =>
          app.get('/', (req, res) => {
            const [db, read] = [estrela.bound(), estrela.bind(() => noteIds(knex))];
            left.work = {
              begun: noteIds(knex).then(),
              ambient: later(() => noteIds(knex)),
              stream: later(() =>
                knex('notes')
                  .orderBy('id')
                  .stream()
                  .map(({ id }) => id)
                  .toArray(),
              ),
              rebound: later(() => noteIds(estrela.bound())),
              bound: later(() => noteIds(db)),
              bind: later(read),
              runAs: later(() => estrela.runAs({ user: CAI }, () => noteIds(knex))),
            };
            res.json('done');
          }),
        middlewareOptions,
      );
      await call(BEN, '/');
      left.go();
      const outcomes = await Promise.all(
        Object.entries(left.work).map(async ([name, work]) => [name, await work.catch((error) => error.code)]),
      );
      return { ...guarded, outcomes: Object.fromEntries(outcomes) };
    }
    const OWN = { begun: [2, 3], bound: [2, 3], bind: [2, 3], runAs: [4] };

    it('is refused after its response under "refuse", unless it was meant to go on', async () => {
      for (const { outcomes } of [
        await leaving({ afterResponse: 'refuse' }),
        await leaving({}, { afterResponse: 'refuse' }),
      ])
        expect(outcomes).to.eql({ ...OWN, ambient: 'NO_CONTEXT', stream: 'NO_CONTEXT', rebound: 'NO_CONTEXT' });
    });

    it('runs after its response by default, is marked late, and warns once', async () => {
      const { outcomes, decisions, warnings } = await leaving();
      expect(outcomes).to.eql({ ...OWN, ambient: [2, 3], stream: [2, 3], rebound: [2, 3] });
      expect(decisions.map(({ late }) => late).sort()).to.eql([true, true, true, ...Array(4).fill(undefined)]);
      expect(warnings.filter((warning) => warning.includes('afterResponse'))).to.have.length(1);
    });

    it('does not run as a user whose request has ended, when that user drove the queue', async () => {
      const { estrela, knex } = world.protect([OWN_NOTES], { afterResponse: 'refuse' });
      const queue = async.queue(async (job) => job(), 1);
      let release;
      const call = await serve(estrela, (app) => {
        app.get('/first', (req, res) =>
          res.json((queue.push(() => new Promise((resolve) => (release = resolve))), 'queued')),
        );
        app.get('/second', async (req, res) => {
          const answer = queue.pushAsync(() => noteIds(knex));
          release();
          res.json(await answer);
        });
      });
      await call(BEN, '/first');
      expect(await call(CAI, '/second')).to.equal('NO_CONTEXT');
    });

    it('goes on when the client hangs up before the route has answered', async () => {
      const { estrela, knex } = world.protect([OWN_NOTES], { afterResponse: 'refuse' });
      const abort = new AbortController();
      let work;
      const call = await serve(estrela, (app) =>
        app.get('/', (req, res) => {
          work = new Promise((resolve) => res.on('close', resolve)).then(() => noteIds(knex));
          abort.abort();
        }),
      );
      await call(BEN, '/', { signal: abort.signal }).catch(() => sleep(1));
      expect(await work).to.eql([2, 3]);
    });

    for (const context of ['ambient', 'explicit']) {
      it(`has the route's API in an instance that was bound before the route, when the context is ${context}`, async () => {
        const closed = { apis: ['GET /strict', 'named'], fields: 'notes.*', allow: false };
        const { estrela, knex } = world.protect([OWN_NOTES, closed], { context });
        const show = async (req, res) => res.json(await noteIds(req.early));
        const call = await serve(estrela, (app) => {
          app.use((req, res, next) => next(void (req.early = req.db ?? estrela.bound())));
          app.get('/strict', show).get('/open', show).get('/other', estrela.api('named'), show);
        });
        expect([await call(BEN, '/strict'), await call(BEN, '/open'), await call(BEN, '/other')]).to.eql([
          [],
          [2, 3],
          [],
        ]);
        await refusal(noteIds(knex), 'NO_CONTEXT');
      });
    }

    it('enters no AsyncLocalStorage when the context is explicit', async () => {
      const { rows, entered } = await runProgram('explicit', {
        config: plainConfig(world),
        policies: PROGRAM_POLICIES,
        user: BEN,
      });
      expect([rows, entered]).to.eql([[2, 3].map((id) => ({ id, body: 'hidden' })), 0]);
    });
  },
  engines,
);
