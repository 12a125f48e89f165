import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Model } from 'objection';
import {
  ANA,
  BEN,
  CAI,
  CITY_ONLY,
  createCompany,
  crowd,
  noteIds,
  NOTES,
  OPEN_USERS,
  OWN_NOTES,
  ownNotes,
  resetCompany,
} from '../support/company.mjs';
import { onEach, scratch } from '../support/engines.mjs';
import { failure, rawRows, refusal, sentDuring, useWorld } from '../support/world.mjs';

const ALL = NOTES.map(({ id }) => id);

onEach('bound instances', (engine) => {
  const world = useWorld(engine, createCompany);
  beforeEach(() => resetCompany(world.plain));
  const guarded = (options) =>
    world.protect(
      [
        { ...OWN_NOTES, actions: ['read', 'insert'] },
        OPEN_USERS,
        CITY_ONLY,
        { apis: 'all', fields: 'notes.*', allow: true },
      ],
      options,
    );

  const WAYS = {
    builder: noteIds,
    clone: (db) => noteIds(db).clone(),
    'a method of its own': (db) => db.pluck('id').from('notes').orderBy('id'),
    raw: async (db) => (await rawRows(db, 'select id from notes order by id')).map(({ id }) => id),
    stream: async (db) => (await db('notes').orderBy('id').stream().toArray()).map(({ id }) => id),
    transaction: (db) => db.transaction(noteIds),
    'a nested transaction': (db) => db.transaction((trx) => trx.transaction(noteIds)),
    withUserParams: (db) => noteIds(db.withUserParams({ a: 1 })),
    'Model.query': async (db) => (await Note.query(db).orderBy('id')).map(({ id }) => id),
    bindKnex: async (db) => (await Note.bindKnex(db).query().orderBy('id')).map(({ id }) => id),
  };
  class Note extends Model {
    static tableName = 'notes';
  }

  for (const [name, read] of Object.entries(WAYS)) {
    it(`act for their user through ${name}, whatever the ambient context`, async () => {
      const { estrela, as, knex } = guarded();
      await as(CAI, () => read(knex));
      const db = estrela.as({ user: BEN });
      expect([
        await read(db),
        await as(CAI, () => read(db)),
        await estrela.unrestricted('a job', () => read(db)),
      ]).to.eql(Array(3).fill([2, 3]));
      expect(await as(CAI, () => read(estrela.unrestrictedKnex('sessions')))).to.eql(ALL);
      expect(await Promise.all(crowd(9).map((user) => read(estrela.as({ user }))))).to.eql(crowd(9).map(ownNotes));
    });
  }

  it('have their API, masks, checks and decisions', async () => {
    const { estrela, decisions } = guarded();
    const db = estrela.as({ user: BEN });
    expect(await noteIds(estrela.as({ user: BEN, api: 'all' }))).to.eql(ALL);
    expect(await noteIds(estrela.as({}))).to.eql([]);
    expect(await db('users').where('id', '<=', 2).orderBy('id').pluck('address')).to.eql(['Porto', BEN.address]);
    await refusal(db('notes').insert({ owner: ANA.id }), 'WRITE_DENIED');
    await estrela.unrestrictedKnex('health').raw('select 1');
    expect(decisions.at(-2)).to.deep.include({ user: BEN, outcome: 'refused' });
    expect(decisions.at(-1)).to.deep.include({ user: null, outcome: 'unrestricted', reason: 'health' });
  });

  it("keep their user in another's transaction, and lend theirs to a builder that has none", async () => {
    const { estrela, knex } = guarded();
    const db = estrela.as({ user: BEN });
    await estrela.unrestrictedKnex('a job').transaction(async (trx) => {
      expect(await noteIds(db).transacting(trx).clone()).to.eql([2, 3]);
      expect(await noteIds(trx)).to.eql(ALL);
      await refusal(db.batchInsert('notes', [{ owner: ANA.id }]).transacting(trx), 'WRITE_DENIED');
    });
    expect(await world.plain.transaction((foreign) => noteIds(db).transacting(foreign))).to.eql([2, 3]);
    expect(await db.transaction((trx) => noteIds(knex).transacting(trx))).to.eql([2, 3]);
    await db.batchInsert('notes', [{ owner: BEN.id }]);
    expect(await world.plain('notes').where('owner', BEN.id)).to.have.length(3);
  });

  it("show their statements to the application's listeners, and only their own to theirs", async () => {
    const { estrela, knex } = guarded();
    await estrela.ready();
    const [ben, cai] = [BEN, CAI].map((user) => estrela.as({ user }));
    await noteIds(ben);
    const both = async () => [await noteIds(ben), await noteIds(cai)];
    expect([await sentDuring(knex, both), await sentDuring(ben, both)].map((sent) => sent.length)).to.eql([2, 1]);
    expect(knex.listenerCount('query')).to.equal(0);
  });

  it('run migrations', async () => {
    const directory = mkdtempSync(join(scratch, 'migrations-'));
    writeFileSync(
      join(directory, '1.cjs'),
      `exports.up = (k) => k.schema.createTable('made', (t) => t.integer('n')); exports.down = (k) => k.schema.dropTable('made');`,
    );
    const { migrate } = guarded().estrela.unrestrictedKnex('migrations');
    await migrate.latest({ directory });
    expect(await world.plain.schema.hasTable('made')).to.equal(true);
    await migrate.rollback({ directory });
  });

  it('are made from the current context by bound() and bind(), and from none by neither', async () => {
    const { estrela, as, knex } = guarded();
    const keep = () => ({ db: estrela.bound(), read: estrela.bind(() => noteIds(knex)) });
    const [ben, open] = [await as(BEN, keep), await estrela.unrestricted('a job', keep)];
    expect(
      await as(CAI, async () => [await noteIds(ben.db), await ben.read(), await noteIds(open.db), await open.read()]),
    ).to.eql([[2, 3], [2, 3], ALL, ALL]);
    await refusal((async () => estrela.bound())(), 'NO_CONTEXT');
    const nobodys = estrela.bind(() => noteIds(knex));
    await refusal(as(CAI, nobodys), 'NO_CONTEXT');
    const sum = estrela.bind(function (a, b) {
      return this.base + a + b;
    });
    expect([sum.call({ base: 1 }, 2, 3), sum.length]).to.eql([6, 2]);
  });

  it('check their arguments', async () => {
    const { estrela } = guarded();
    for (const misuse of [
      () => estrela.as({ usr: BEN }),
      () => estrela.as(),
      () => estrela.unrestrictedKnex(''),
      () => estrela.bind(1),
      () => guarded({ context: 'none' }),
      () => guarded({ afterResponse: 'drop' }),
    ])
      expect(misuse).to.throw(TypeError);
  });

  it('fail inside a handler, and do not hang', async () => {
    const { estrela } = world.protect(
      [{ fields: 'notes.*', handler: async () => void (await noteIds(estrela.unrestrictedKnex('lookup'))) }],
      { knex: { pool: { max: 1 } } },
    );
    expect((await failure(noteIds(estrela.as({ user: BEN })))).message).to.include('Use the "db"');
  });

  it('are all that works when the context is explicit', async () => {
    const { estrela, knex, as } = guarded({ context: 'explicit' });
    await refusal(as(BEN, noteIds(knex)), 'NO_CONTEXT', 'req.db');
    await refusal(
      estrela.unrestricted('a job', () => noteIds(knex)),
      'NO_CONTEXT',
    );
    expect(await noteIds(estrela.as({ user: BEN }))).to.eql([2, 3]);
    expect((await estrela.explain({ user: BEN }, knex('notes'))).outcome).to.equal('restricted');
  });
});
