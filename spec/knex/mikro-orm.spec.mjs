import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { expect } from 'chai';
import { protect } from 'knex-estrela';
import { BEN, createCompany, OWN_NOTES, resetCompany } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { failure, useWorld, writePolicies } from '../support/world.mjs';

const text = { type: 'string', nullable: true };
const Note = new EntitySchema({
  name: 'Note',
  tableName: 'notes',
  properties: { id: { type: 'number', primary: true }, owner: { type: 'number' }, title: text, body: text },
});
const TEXTS = ['Really?', '? or ?', 'a\\?b', 'a\\\\?', "it's $1?", ' in (?, ?)'];

onEach(
  'MikroORM, which writes its values into the text',
  (engine) => {
    const world = useWorld(engine, createCompany);
    let orm;
    beforeEach(async () => {
      await resetCompany(world.plain);
      const { database, ...connection } = world.config.connection;
      orm = await MikroORM.init({ ...connection, dbName: database, entities: [Note] });
    });
    afterEach(() => orm.close());

    for (const where of [
      'owner = :user.id',
      'owner in (select id from users where name = :user.name)',
      "owner = 2 and not '{}'::jsonb ? 'why?'",
    ]) {
      it(`stores and finds question marks under ${where}`, async () => {
        const estrela = protect(orm.em.getKnex(), {
          policies: writePolicies([{ ...OWN_NOTES, actions: ['read', 'insert', 'update'], where }]),
        });
        await estrela.runAs({ user: BEN }, async () => {
          const em = orm.em.fork();
          await em.persist(TEXTS.map((title) => em.create(Note, { owner: 2, title }))).flush();
          for (const title of TEXTS)
            expect(await em.nativeUpdate(Note, { title }, { body: title, owner: 2 }), title).to.equal(1);
          expect(
            (await orm.em.fork().find(Note, { body: TEXTS }, { orderBy: { id: 1 } })).map(({ title }) => title),
          ).to.eql(TEXTS);
          expect((await failure(em.insert(Note, { owner: 1, title: 'Mine?' }))).code).to.equal('WRITE_DENIED');
        });
        expect(await world.plain('notes').where('id', '>', 4).orderBy('id').select('title', 'body')).to.eql(
          TEXTS.map((title) => ({ title, body: title })),
        );
      });
    }
  },
  engines.filter(({ kind }) => kind === 'postgres'),
);
