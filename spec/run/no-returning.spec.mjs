import { expect } from 'chai';
import createKnex from 'knex';
import { BEN, createCompany, NOTES, resetCompany } from '../support/company.mjs';
import { engines } from '../support/engines.mjs';
import { startMariaDb } from '../support/servers.mjs';
import { refusal, useWorld } from '../support/world.mjs';

// A MariaDB that gives MySQL's version, so that the path for servers without `insert … returning` runs on a real engine.
if (engines.some(({ kind }) => kind === 'mariadb')) {
  describe('checked inserts on a server without returning', () => {
    let server;
    const createDatabase = async () => {
      server = await startMariaDb('--version=8.0.36', '--auto-increment-increment=3');
      const admin = createKnex({ client: 'mysql2', connection: server.connection });
      await admin.raw('create database plain').finally(() => admin.destroy());
      return {
        config: { client: 'mysql2', connection: { ...server.connection, database: 'plain' }, pool: { min: 0 } },
      };
    };
    const world = useWorld({ createDatabase }, createCompany);
    after(() => server?.stop());
    beforeEach(() => resetCompany(world.plain));
    const guarded = () =>
      world.protect([
        {
          actions: ['read', 'insert', 'update'],
          fields: 'notes.*',
          where: 'owner in (select id from users where name = :user.name)',
        },
      ]);
    const added = () => world.plain('notes').orderBy('id').offset(NOTES.length).pluck('id');

    it('find numbered rows', async () => {
      const { as, knex } = guarded();
      expect(await as(BEN, knex('notes').insert([{ owner: 2 }, { owner: 2 }]))).to.eql([13]);
      await refusal(as(BEN, knex('notes').insert([{ owner: 2 }, { owner: 2 }, { owner: 3 }])), 'WRITE_DENIED');
      expect(await added()).to.eql([13, 16]);
    });

    it('find rows by the keys given, less those that were there', async () => {
      const { as, knex } = guarded();
      await refusal(
        as(
          BEN,
          knex('notes').insert([
            { id: 20, owner: 2 },
            { id: 21, owner: 3 },
          ]),
        ),
        'WRITE_DENIED',
      );
      await as(
        BEN,
        knex('notes')
          .insert([
            { id: 1, owner: 2 },
            { id: 20, owner: 2 },
          ])
          .onConflict()
          .ignore(),
      );
      expect(await added()).to.eql([20]);
    });

    it('refuse rows that cannot be told', async () => {
      const { as, knex } = guarded();
      for (const rows of [
        { id: 0, owner: 3 },
        { id: null, owner: 3 },
        { id: 30.6, owner: 3 },
        [{ id: 30, owner: 2 }, { owner: 3 }],
      ])
        await refusal(as(BEN, knex('notes').insert(rows)), 'UNSUPPORTED_SQL');
      await refusal(
        as(BEN, knex('notes').insert({ id: 30, owner: 3 }).onConflict().merge()),
        'UNSUPPORTED_SQL',
        'returning',
      );
      await refusal(as(BEN, 'insert into notes (owner) select 3 from notes'), 'UNSUPPORTED_SQL', 'returning');
      expect(await added()).to.eql([]);
    });
  });
}
