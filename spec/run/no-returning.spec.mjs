import { expect } from 'chai';
import { BEN, createCompany, NOTES, resetCompany } from '../support/company.mjs';
import { engines } from '../support/engines.mjs';
import { startMariaDb, startMySql57 } from '../support/servers.mjs';
import { refusal, runAll, sentDuring, useOwnServer } from '../support/world.mjs';

// Oracle's MySQL, or a MariaDB that gives its version.
for (const { name, isMySql57 } of engines.filter(({ kind }) => kind === 'mariadb')) {
  describe(`checked inserts without returning on ${name}`, () => {
    const step = '--auto-increment-increment=3';
    const world = useOwnServer(
      'mysql2',
      () => (isMySql57 ? startMySql57(step) : startMariaDb('--version=8.0.36', step)),
      createCompany,
    );
    beforeEach(() => resetCompany(world.plain));
    const guarded = () =>
      world.protect([
        {
          actions: ['read', 'insert', 'update'],
          fields: 'notes.*',
          // It reads its own table, so the insert cannot judge its values by itself.
          where: 'owner in (select id from users where name = :user.name) and exists (select 1 from notes)',
        },
      ]);
    const added = () => world.plain('notes').orderBy('id').offset(NOTES.length).pluck('id');

    it('find numbered rows', async () => {
      const { as, knex } = guarded();
      expect(await as(BEN, knex('notes').insert([{ owner: 2 }, { owner: 2 }]))).to.eql([13]);
      await refusal(as(BEN, knex('notes').insert([{ owner: 2 }, { owner: 2 }, { owner: 3 }])), 'WRITE_DENIED');
      expect(await added()).to.eql([13, 16]);
    });

    it('are made on the stored row unless the account is sure to see every trigger', async () => {
      const grants = {
        none: [],
        table: ['own.notes'],
        schema: ['own.*'],
        'other table': ['own.users'],
        pattern: ['`o%`.*'],
        all: ['*.*'],
      };
      const statements = {};
      for (const [user, places] of Object.entries(grants)) {
        await runAll(
          world.plain,
          `create user '${user}'@'127.0.0.1'`,
          `grant select, insert, update on own.* to '${user}'@'127.0.0.1'`,
          ...places.map((place) => `grant trigger on ${place} to '${user}'@'127.0.0.1'`),
        );
        const { as, knex, estrela } = world.protect(
          [{ actions: 'insert', fields: 'notes.*', where: 'owner = :user.id' }],
          { knex: { connection: { user }, pool: { max: 1 } } },
        );
        await estrela.ready();
        statements[user] =
          (await sentDuring(knex, () => as(BEN, knex('notes').insert({ owner: 2 })))).length > 1 ? 'checked' : 'alone';
      }
      expect(statements).to.eql({
        none: 'checked',
        table: 'alone',
        schema: 'alone',
        'other table': 'checked',
        pattern: 'checked',
        all: 'alone',
      });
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

    it('judge rows with and without keys, merges and selects', async () => {
      const { as, knex } = guarded();
      for (const write of [
        knex('notes').insert({ id: null, owner: 3 }),
        knex('notes').insert([{ id: 30, owner: 2 }, { owner: 3 }]),
        knex('notes').insert({ id: 30, owner: 3 }).onConflict().merge(),
        'insert into notes (owner) select 3 from notes',
      ])
        await refusal(as(BEN, write), 'WRITE_DENIED');
      expect(await added()).to.eql([]);
    });

    it('refuse rows that cannot be told', async () => {
      const { as, knex } = guarded();
      for (const id of [0, 30.6]) await refusal(as(BEN, knex('notes').insert({ id, owner: 3 })), 'UNSUPPORTED_SQL');
      for (const sql of [
        'insert into notes (id, owner) select id + 50, 3 from notes',
        'insert into notes (owner) select 3 on duplicate key update owner = 2',
      ])
        await refusal(as(BEN, sql), 'UNSUPPORTED_SQL', 'returning');
      expect(await added()).to.eql([]);
    });
  });
}
