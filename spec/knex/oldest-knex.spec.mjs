import { expect } from 'chai';
import createKnex from 'knex31';
import { protect } from 'knex-estrela';
import { BEN, createCompany, OPEN_SHARES, OPEN_USERS, SHARED_NOTES } from '../support/company.mjs';
import { clients, onEach } from '../support/engines.mjs';
import { refusal, useWorld, writePolicies } from '../support/world.mjs';

onEach(
  'Knex 3.1, the oldest that the package admits,',
  (engine) => {
    const world = useWorld(engine, createCompany);
    let knex, asBen;
    before(() => {
      knex = createKnex({ ...world.config, pool: { ...world.config.pool, min: 0, max: 1 } });
      const policies = writePolicies([
        OPEN_USERS,
        OPEN_SHARES,
        SHARED_NOTES,
        { phase: 'post', fields: 'users.address', handler: (rows) => rows.forEach((row) => (row.address = '-')) },
        { actions: 'insert', fields: 'shares.*', where: 'note in (select id from notes where owner = :user.id)' },
      ]);
      const estrela = protect(knex, { policies });
      asBen = (work) => estrela.runAs({ user: BEN }, work);
    });
    after(() => knex.destroy());

    it('filters and masks reads and streams', async () => {
      const query = () =>
        knex('notes').join('users', 'users.id', 'owner').select('notes.id', 'address').orderBy('notes.id');
      const rows = [1, 2, 3].map((id) => ({ id, address: '-' }));
      expect(await asBen(() => query().stream().toArray())).to.eql(rows);
      expect(await asBen(query)).to.eql(rows);
      await refusal(query().stream().toArray(), 'NO_CONTEXT');
    });

    it('checks writes in a transaction', async () => {
      await asBen(() =>
        knex.transaction(async (trx) => {
          await refusal(trx('shares').insert({ note: 4, reader: 4 }), 'WRITE_DENIED');
          await trx('shares').insert({ note: 2, reader: 4 });
        }),
      );
      expect(await world.plain('shares').where('reader', 4).pluck('note')).to.eql([2]);
    });
  },
  clients.filter(({ client }) => client !== 'mariadb'),
);
