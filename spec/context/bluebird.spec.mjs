import Bluebird from 'bluebird';
import createBookshelf from 'bookshelf';
import { expect } from 'chai';
import {
  ANA,
  BEN,
  createCompany,
  crowd,
  noteIds,
  NOTES,
  OWN_NOTES,
  ownNotes,
  resetCompany,
} from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useServer } from '../support/http.mjs';
import { plainConfig, PROGRAM_POLICIES, runProgram } from '../support/programs.mjs';
import { refusal, useWorld } from '../support/world.mjs';

const ALL_ACTIONS = { ...OWN_NOTES, actions: ['read', 'insert', 'update', 'delete'] };

onEach(
  'Bluebird',
  (engine) => {
    const world = useWorld(engine, createCompany);
    const serve = useServer();
    beforeEach(() => resetCompany(world.plain));

    const shared = () => Bluebird.delay(5);
    const first = ([value]) => value;
    const CHAINS = {
      then: (read) => Bluebird.resolve().then(read),
      'then, on a promise that all users wait for': (read, gate) => gate.then(read),
      'then, on a promise that comes to follow it': (read, gate) =>
        Bluebird.resolve()
          .then(() => gate)
          .then(read),
      'an async callback': (read) => Bluebird.resolve().then(async () => (await null, read())),
      catch: (read) => Bluebird.reject(new RangeError()).catch(RangeError, read),
      map: (read, gate) => Bluebird.map([1, gate], read, { concurrency: 1 }).get(1),
      mapSeries: (read, gate) => Bluebird.mapSeries([gate, 1], read).get(1),
      reduce: (read, gate) => Bluebird.reduce([gate, 1], read, 0),
      all: (read, gate) =>
        gate
          .then(() => [read()])
          .all()
          .then(first),
      props: (read, gate) =>
        gate
          .then(() => ({ ids: read() }))
          .props()
          .get('ids'),
      join: (read, gate) => Bluebird.join(gate, 1, read),
      spread: (read, gate) => gate.return([1]).spread(read),
      bind: (read, gate) =>
        gate.bind({ read }).then(function () {
          return this.read();
        }),
      coroutine: (read, gate) =>
        Bluebird.coroutine(function* () {
          yield gate;
          return yield read();
        })(),
      using: (read, gate) =>
        Bluebird.using(
          gate.disposer(() => {}),
          read,
        ),
      asCallback: (read, gate) => new Promise((resolve) => gate.asCallback(() => resolve(read()))),
    };
    for (const [name, chain] of Object.entries(CHAINS)) {
      it(`gives each of many users their own rows through ${name}`, async () => {
        const { knex, as, estrela } = world.protect([OWN_NOTES]);
        const gate = estrela.unrestricted('a job', () => ({ started: shared() }));
        const { started } = await gate;
        const users = [...crowd(9), null];
        const answers = await Promise.all(users.map((user) => as(user, () => chain(() => noteIds(knex), started))));
        expect(answers).to.eql(users.map(ownNotes));
      });
    }

    it('lends no context to a chain that has none', async () => {
      const { knex, estrela } = world.protect([OWN_NOTES]);
      const read = () => Bluebird.resolve().then(() => noteIds(knex));
      const [all] = await Promise.all([estrela.unrestricted('a job', read), refusal(read(), 'NO_CONTEXT')]);
      expect(all).to.have.length(NOTES.length);
    });

    it('lets Bookshelf take a bound instance', async () => {
      const { estrela } = world.protect([OWN_NOTES], { context: 'explicit' });
      const Note = createBookshelf(estrela.as({ user: ANA })).model('Note', { tableName: 'notes' });
      expect((await Note.fetchAll()).pluck('id')).to.eql(ownNotes(ANA));
    });

    it('serves Bookshelf over HTTP beside an unrestricted job: reads, relations and writes', async () => {
      const { knex, estrela } = world.protect([ALL_ACTIONS, { fields: 'users.*', allow: true }]);
      const bookshelf = createBookshelf(knex);
      const Note = bookshelf.model('Note', { tableName: 'notes' });
      const User = bookshelf.model('User', {
        tableName: 'users',
        notes() {
          return this.hasMany('Note', 'owner');
        },
      });
      const idsOf = (notes) => notes.map(({ id }) => id).sort();
      const call = await serve(estrela, (app) => {
        app.get('/notes', async (req, res) => res.json(idsOf(await Note.where('id', '<=', 4).fetchAll())));
        app.get('/related', async (req, res) => {
          const users = (await User.fetchAll({ withRelated: 'notes' })).toJSON();
          res.json(idsOf(users.flatMap((user) => user.notes)).filter((id) => id <= 4));
        });
        app.get('/add/:owner', async (req, res) => {
          const save = (transacting) =>
            Note.forge({ owner: Number(req.params.owner), body: `by ${req.user.id}` }).save(null, { transacting });
          res.json((await bookshelf.transaction(save)).get('owner'));
        });
      });

      let running = true;
      const job = estrela.unrestricted('a job', async () => {
        // The SQLite drivers never yield to the server by themselves.
        while (running) expect((await Note.fetchAll().delay(1)).length).to.be.at.least(NOTES.length);
      });
      const users = [...crowd(30), null, null, null];
      const all = (path, who = users) => Promise.all(who.map((user) => call(user, path)));
      const [notes, related, added] = await Promise.all([
        all('/notes'),
        all('/related'),
        all(`/add/${BEN.id}`, crowd(30)),
      ]).finally(() => (running = false));
      await job;
      expect(notes).to.eql(users.map(ownNotes));
      expect(related).to.eql(users.map(ownNotes));
      expect(added).to.eql(crowd(30).map((user) => (user === BEN ? BEN.id : 'WRITE_DENIED')));
      expect(await world.plain('notes').where('id', '>', 4).pluck('body')).to.eql(Array(10).fill('by 2'));
    });

    const inProcess = (load) =>
      runProgram('bluebird', { config: plainConfig(world), policies: PROGRAM_POLICIES, users: [ANA, BEN, null], load });
    const loads = [
      'as the global Promise',
      'as an earlier library copy',
      'with its own asyncHooks',
      'after protect',
      'as the global Promise after protect',
      'bundled, as the global Promise',
    ];
    for (const load of engine.kind === 'sqlite' ? loads : loads.slice(0, 1)) {
      it(`is followed when it is loaded ${load}`, async () => {
        expect(await inProcess(load)).to.eql(
          [ANA, BEN, null].map((user) => ownNotes(user).map((id) => ({ id, body: 'hidden' }))),
        );
      });
    }

    it('is refused in a bundle, where it cannot be followed', async () => {
      expect(await inProcess('bundled')).to.eql(Array(3).fill('NO_CONTEXT'));
    });
  },
  engines,
);
