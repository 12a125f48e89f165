import { Emitter } from '@adonisjs/core/events';
import { AppFactory } from '@adonisjs/core/factories/app';
import { LoggerFactory } from '@adonisjs/core/factories/logger';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { Database } from '@adonisjs/lucid/database';
import { BaseModel } from '@adonisjs/lucid/orm';
import { expect } from 'chai';
import { protect } from 'knex-estrela';
import { Model } from 'objection';
import { ANA, BEN, createCompany, crowd, NOTES, USERS } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { failure, refusal, useWorld, writePolicies } from '../support/world.mjs';
import { notesOf, POLICIES, runRecipe, signedInApp, useCompany, useListener } from './support.mjs';

const directoryFor = (reader) => USERS.map((user) => ({ ...user, notes: user === reader ? notesOf(user) : [] }));
const inOrder = (models) =>
  JSON.parse(JSON.stringify(models)).map((user) => ({ ...user, notes: user.notes.sort((a, b) => a.id - b.id) }));
const firstTitle = async (knex) => (await knex('notes').where({ id: 1 }).first()).title;

onEach(
  'the recipe for Objection',
  (engine) => {
    const world = useCompany(engine);
    afterEach(() => Model.knex(null));

    async function start() {
      const { knex, estrela, as } = world.protect(POLICIES);
      return { as, ...(await runRecipe('Objection', { knex, estrela }, ['User', 'directory', 'retitle'])) };
    }

    it('filters relations, fetched or joined', async () => {
      const { as, User, directory } = await start();
      const users = crowd(9);
      for (const query of [directory, () => User.query().withGraphJoined('notes').orderBy('users.id')])
        expect((await Promise.all(users.map((user) => as(user, query)))).map(inOrder)).to.eql(users.map(directoryFor));
    });

    it("patches as the transaction's user, whatever the context", async () => {
      const { as, retitle } = await start();
      expect(await as(ANA, () => retitle(BEN, 1, 'by Ben'))).to.equal(0);
      expect(await firstTitle(world.plain)).to.equal(NOTES[0].title);
      expect(await retitle(ANA, 1, 'by Ana')).to.equal(1);
      expect(await firstTitle(world.plain)).to.equal('by Ana');
    });
  },
  engines,
);

onEach(
  'the recipe for Bookshelf',
  (engine) => {
    const world = useCompany(engine);

    async function start() {
      const { knex, as } = world.protect(POLICIES);
      return { as, ...(await runRecipe('Bookshelf', { knex }, ['Note', 'directory', 'retitle'])) };
    }

    it('filters relations for users who ask at once', async () => {
      const { as, directory } = await start();
      const users = crowd(9);
      expect((await Promise.all(users.map((user) => as(user, directory)))).map(inOrder)).to.eql(
        users.map(directoryFor),
      );
    });

    it('takes a hidden row for a missing one', async () => {
      const { as, Note, retitle } = await start();
      expect(await failure(as(BEN, () => Note.forge({ id: 1 }).fetch()))).to.be.instanceOf(Note.NotFoundError);
      expect(await failure(as(BEN, () => retitle(1, 'by Ben')))).to.be.instanceOf(Note.NoRowsUpdatedError);
      expect(await firstTitle(world.plain)).to.equal(NOTES[0].title);
      await as(ANA, () => retitle(1, 'by Ana'));
      expect(await firstTitle(world.plain)).to.equal('by Ana');
    });
  },
  engines,
);

onEach(
  'the recipe for MikroORM',
  (engine) => {
    const world = useCompany(engine);
    const listen = useListener();
    const open = [];
    afterEach(() => Promise.all(open.splice(0).map((orm) => orm.close())));

    function configure(options) {
      const { database, ...connection } = world.config.connection;
      const [number, text] = [{ type: 'number' }, { type: 'string', nullable: true }];
      const properties = { id: { ...number, primary: true }, owner: number, title: text, body: text };
      return {
        ...connection,
        dbName: database,
        entities: [new EntitySchema({ name: 'Note', tableName: 'notes', properties })],
        // MikroORM hands an extension the ORM, which a recipe that throws cannot.
        extensions: [{ register: (orm) => open.push(orm) }],
        logger() {},
        ...options,
      };
    }

    async function start(options) {
      const app = signedInApp();
      const recipe = await runRecipe('MikroORM', { app, config: configure(options) }, ['orm', 'estrela']);
      const call = await listen(app);
      return { ...recipe, read: async (user) => (await call('/notes', { user })).body };
    }

    for (const [when, change] of Object.entries({
      'from the start': () => {},
      'after reconnect()': (orm) => orm.reconnect().then(() => orm.reconnect()),
      'after connect()': (orm) => orm.connect(),
      'after close() and connect()': (orm) => orm.close().then(() => orm.connect()),
    }))
      it(`is guarded ${when}`, async () => {
        const { orm, estrela, read } = await start();
        expect(await read(ANA)).to.eql(notesOf(ANA));
        await change(orm);
        const users = crowd(6);
        expect(await Promise.all(users.map(read))).to.eql(users.map(notesOf));
        expect((await failure(orm.em.fork().findAll('Note'))).code).to.equal('NO_CONTEXT');

        const add = (user) =>
          estrela.runAs({ user }, () => {
            const em = orm.em.fork();
            return em.persist(em.create('Note', { owner: ANA.id, title: 'new' })).flush();
          });
        expect((await failure(add(BEN))).code).to.equal('WRITE_DENIED');
        await add(ANA);
        expect(await world.plain('notes').where({ title: 'new' }).pluck('owner')).to.eql([ANA.id]);
      });

    it('is needed: protect() alone is lost in reconnect()', async () => {
      const orm = await MikroORM.init(configure());
      const estrela = protect(orm.em.getKnex(), { policies: writePolicies(POLICIES) });
      const count = () => estrela.runAs({ user: ANA }, () => orm.em.fork().count('Note'));
      expect(await count()).to.equal(notesOf(ANA).length);
      await orm.reconnect();
      expect(await count()).to.equal(NOTES.length);
    });

    it('refuses replicas, and a reconnect to another database', async () => {
      expect((await failure(start({ replicas: [{ name: 'copy' }] }))).message).to.include('Replicas');
      const { orm } = await start();
      expect((await failure(orm.reconnect({ dbName: 'postgres' }))).message).to.include('New settings');
    });

    it('tells that it is connected only in a context', async () => {
      const { orm, estrela } = await start();
      expect(await orm.isConnected()).to.equal(false);
      expect(await estrela.unrestricted('probe', () => orm.isConnected())).to.equal(true);
    });
  },
  engines.filter(({ kind }) => kind === 'postgres'),
);

onEach(
  'the recipe for Lucid',
  (engine) => {
    const world = useCompany(engine);
    const replica = useWorld(engine, createCompany);
    let db;
    afterEach(() => db.manager.closeAll());

    const setUps = { 'one client': () => world.config };
    if (engine.kind !== 'sqlite')
      setUps['a read replica'] = () => ({
        ...world.config,
        replicas: { write: { connection: world.config.connection }, read: { connection: [replica.config.connection] } },
      });

    for (const [setUp, configure] of Object.entries(setUps))
      describe(`with ${setUp}`, () => {
        let recipe;
        beforeEach(async () => {
          const emitter = new Emitter(new AppFactory().create(new URL('.', import.meta.url)));
          const connections = { main: configure(), other: configure() };
          db = new Database({ connection: 'main', connections }, new LoggerFactory().create(), emitter);
          recipe = await runRecipe('Lucid', { db }, ['runAs', 'unrestricted', 'notesOf']);
        });

        for (const [when, change] of Object.entries({
          'from the first statement': () => {},
          'after close()': () => recipe.notesOf(ANA).then(() => db.manager.close('main')),
          'after patch()': () => recipe.notesOf(ANA).then(() => db.manager.patch('main', configure())),
        }))
          it(`is guarded ${when}`, async () => {
            await change();
            await refusal(db.from('notes'), 'NO_CONTEXT');
            const users = crowd(6);
            expect(await Promise.all(users.map(recipe.notesOf))).to.eql(users.map(notesOf));
            for (const user of [ANA, BEN])
              for (const mode of ['read', 'write'])
                expect(await recipe.runAs({ user }, () => db.query({ mode }).from('notes').orderBy('id'))).to.eql(
                  notesOf(user),
                );
            expect(await recipe.unrestricted('test', () => db.from('notes').orderBy('id'))).to.eql(NOTES);
          });

        it('judges writes, in a transaction too, and makes them on the primary', async () => {
          const as = (user, work) => recipe.runAs({ user }, work);
          for (const [title, run] of Object.entries({
            alone: (work) => work(db),
            inside: (work) => db.transaction(work),
          })) {
            const add = () => run((client) => client.table('notes').insert({ owner: ANA.id, title }).exec());
            const change = (values) => () =>
              run((client) => client.from('notes').where({ title }).update(values).exec());
            await refusal(as(BEN, add), 'WRITE_DENIED');
            await as(ANA, add);
            await as(ANA, change({ body: 'by Ana' }));
            await as(BEN, change({ body: 'by Ben' }));
            await refusal(as(ANA, change({ owner: BEN.id })), 'WRITE_DENIED');
            expect(await world.plain('notes').where({ title }).select('owner', 'body')).to.eql([
              { owner: ANA.id, body: 'by Ana' },
            ]);
          }
          expect(await replica.plain('notes').orderBy('id')).to.eql(NOTES);
        });

        it('filters models, their relations and their pages', async () => {
          function define(table, sample) {
            const model = class extends BaseModel {
              static table = table;
            };
            model.boot();
            model.useAdapter(db.modelAdapter());
            for (const name of Object.keys(sample)) model.$addColumn(name, { isPrimary: name === 'id' });
            return model;
          }
          const [Note, User] = [define('notes', NOTES[0]), define('users', ANA)];
          User.$addRelation('notes', 'hasMany', () => Note, { foreignKey: 'owner' });
          for (const user of [ANA, BEN])
            await recipe.runAs({ user }, async () => {
              expect(inOrder(await User.query().preload('notes').orderBy('id'))).to.eql(directoryFor(user));
              expect((await User.query().has('notes')).map(({ id }) => id)).to.eql([user.id]);
              expect((await Note.query().paginate(1, 1)).total).to.equal(notesOf(user).length);
            });
          const add = (user) => recipe.runAs({ user }, () => Note.create({ owner: ANA.id, title: 'new' }));
          await refusal(add(BEN), 'WRITE_DENIED');
          const { id } = await add(ANA);
          expect(await world.plain('notes').where({ id }).pluck('title')).to.eql(['new']);
        });

        it('refuses the rest of a runAs that a reconnect has cut', async () => {
          const cut = () => db.manager.close('main').then(() => db.from('notes'));
          await refusal(recipe.runAs({ user: ANA }, cut), 'NO_CONTEXT');
          expect(await recipe.notesOf(BEN)).to.eql(notesOf(BEN));
        });

        it('guards a connection of another name', async () => {
          const read = () => db.connection('other').from('notes').orderBy('id');
          await refusal(read(), 'NO_CONTEXT');
          for (const user of [ANA, BEN]) expect(await recipe.runAs({ user }, read, 'other')).to.eql(notesOf(user));
        });
      });
  },
  engines,
);
