import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { BEN, createCompany, EVERYTHING, resetCompany } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { failure, rawRows, refusal, useWorld } from '../support/world.mjs';

const ids = (db) => db('notes').orderBy('id').pluck('id');

onEach("handlers on the statement's connection", (engine) => {
  const world = useWorld(engine, createCompany);

  describe("a handler's db", () => {
    afterEach(() => resetCompany(world.plain));
    const looking = (handler, options) =>
      world.protect(
        [
          { ...EVERYTHING, actions: ['insert'] },
          { fields: 'notes.*', handler },
        ],
        options,
      );

    it("is in the statement's transaction, and needs no second connection", async () => {
      const { knex, as } = looking(
        async (query, { db }) => query.whereIn('id', await db.select('note').from('shares').pluck('note')),
        { knex: { pool: { max: 1 } } },
      );
      const seen = await as(BEN, () =>
        knex.transaction(async (trx) => (await trx('shares').insert({ note: 3, reader: 1 }), ids(trx))),
      );
      expect(seen).to.eql([1, 3, 4]);
    });

    it('stops working when the handler returns', async () => {
      let kept;
      const { knex, as } = looking((_, { db }) => void (kept = db));
      await as(BEN, ids(knex));
      expect((await failure(kept('notes'))).message).to.include('after it had returned');
    });

    it('is the only way: the protected instance gives an error, and does not hang', async () => {
      let misuse;
      const { knex, as, estrela } = looking(() => misuse().then(() => {}), { knex: { pool: { max: 1 } } });
      for (misuse of [
        () => knex('users'),
        () => estrela.unrestricted('lookup', () => knex('users')),
        () => knex.transaction(ids),
      ])
        await refusal(as(BEN, ids(knex)), 'HANDLER_FAILED', '"db"');
      await as(BEN, () =>
        knex.transaction((trx) => ((misuse = () => trx('users')), refusal(ids(trx), 'HANDLER_FAILED', '"db"'))),
      );
    });
  });

  describe('a slow policy', () => {
    afterEach(() => resetCompany(world.plain));
    const slowInserts = (handler) =>
      world.protect([
        { fields: 'shares.*', allow: true },
        { fields: 'shares.*', actions: 'insert', handler },
      ]);

    it('does not reorder the statements of a transaction', async () => {
      const { knex, as } = slowInserts(() => sleep(30));
      const [, rows] = await as(BEN, () =>
        knex.transaction((trx) => Promise.all([trx('shares').insert({ note: 2, reader: 2 }), trx('shares')])),
      );
      expect(rows).to.have.length(3);
    });

    it('does not let a write outlive a rollback or a timeout', async () => {
      let entered, release;
      const { knex, as } = slowInserts(() => (entered(), new Promise((resolve) => (release = resolve))));
      const trx = await knex.transaction();
      let insert;
      await new Promise(
        (resolve) => ((entered = resolve), (insert = failure(as(BEN, trx('shares').insert({ note: 2, reader: 2 }))))),
      );
      await trx.rollback();
      release();
      expect((await insert).message).to.include('already complete');

      expect(
        (
          await failure(
            as(
              BEN,
              knex('shares')
                .insert({ note: 3, reader: 2 })
                .timeout(50, { cancel: engine.kind !== 'sqlite' }),
            ),
          )
        ).name,
      ).to.equal('KnexTimeoutError');
      release();
      await sleep(30);
      expect(await rawRows(world.plain, 'select * from shares')).to.have.length(2);
    });
  });
});
