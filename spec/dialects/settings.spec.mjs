import { createRequire } from 'node:module';
import { expect } from 'chai';
import { BEN, createCompany, noteIds, OWN_NOTES, resetCompany, SHARED_NOTES } from '../support/company.mjs';
import { clients, engines, onEach } from '../support/engines.mjs';
import { startMariaDb } from '../support/servers.mjs';
import { rawRows, refusal, runAll, sentDuring, useOwnServer, useWorld } from '../support/world.mjs';

const require = createRequire(import.meta.url);
const WRITES = ['read', 'insert', 'update'];
const BY_NAME = {
  actions: WRITES,
  fields: 'notes.*',
  where: 'owner in (select id from users where name = :user.name)',
};
const withSetting = (setting) => ({
  pool: { afterCreate: (connection, done) => connection.query(`set ${setting}`, done) },
});
const mariadb = clients.filter(({ kind }) => kind === 'mariadb');

onEach(
  'the settings of a connection',
  (engine) => {
    const world = useWorld(engine, createCompany);
    beforeEach(() => resetCompany(world.plain));

    for (const limit of [0, 1, 1000]) {
      it(`cut no check and no catalog short under sql_select_limit=${limit}`, async () => {
        await world.plain.raw('insert into notes (owner) select 2 from seq_1_to_1498');
        const { as, knex } = world.protect(
          [
            { ...BY_NAME, check: "body = 'new'" },
            {
              actions: 'update',
              fields: 'notes.*',
              where: 'id > 0',
              check: 'id in (select id from users) or owner = 2',
            },
          ],
          { knex: withSetting(`sql_select_limit = ${limit}`) },
        );
        expect(await as(BEN, knex('notes').update({ body: 'new' }))).to.equal(1500);
        await refusal(
          as(BEN, knex('notes').update({ body: knex.raw("if(id = 1502, 'last', 'new')") })),
          'WRITE_DENIED',
        );
        await as(BEN, knex('notes').insert(Array(1500).fill({ owner: 2, body: knex.raw("concat('new')") })));
        expect(await world.plain('notes').where('body', 'new')).to.have.length(3000);
      });
    }

    it('report an id past 2^53 as plain Knex does', async () => {
      for (const table of ['ours', 'theirs'])
        await world.plain.raw(
          `create table ${table} (id bigint primary key auto_increment, owner int) auto_increment = 9007199254740993`,
        );
      const { as, knex } = world.protect([{ ...BY_NAME, fields: 'ours.*' }], {
        knex: { connection: { supportBigNumbers: engine.client !== 'mysql2' } },
      });
      const plain = world.connect({ connection: { supportBigNumbers: engine.client !== 'mysql2' } });
      expect([await as(BEN, knex('ours').insert({ owner: 2 })), await plain('theirs').insert({ owner: 2 })]).to.eql(
        Array(2).fill(['9007199254740993']),
      );
    });

    it('let no name that a client gives into the catalog query as SQL', async () => {
      const { as, knex } = world.protect([OWN_NOTES], { knex: withSetting("sql_mode = 'NO_BACKSLASH_ESCAPES'") });
      for (const name of ["x' or sleep(60) or '", 'ħ', '😀']) {
        await refusal(as(BEN, knex(name)), 'UNSUPPORTED_SQL');
        await refusal(as(BEN, knex('notes').withSchema(name)), 'UNSUPPORTED_SQL');
      }
      await refusal(as(BEN, knex.schema.hasTable("x' or '1' = '1")), 'UNSUPPORTED_SQL');
    });
  },
  mariadb,
);

onEach(
  'a charset that lacks a character',
  (engine) => {
    const world = useWorld(engine, createCompany);
    const ATTACK = 'xħ) or 1=1 -- ';
    class OldDriver extends require('knex/lib/dialects/mysql2') {
      _driver() {
        return require('mysql2-3.15');
      }
    }

    for (const charset of ['latin1', 'ascii', 'binary']) {
      it(`is refused where mysql2 3.15 would make a quote of it under ${charset}`, async () => {
        const overrides = { client: OldDriver, connection: { charset } };
        expect(
          await rawRows(world.connect(overrides), 'select id from notes where (title = ?) and owner = 2', [ATTACK]),
        ).to.have.length(4);
        const lookup = async (query, { db, user }) =>
          void query.whereIn(
            'id',
            await db('users')
              .where('name', user.nick ?? 'Ben')
              .pluck('id'),
          );
        const { as, knex } = world.protect(
          [
            { ...OWN_NOTES, where: 'owner = 2 or title = :user.name' },
            { fields: 'users.*', handler: lookup },
          ],
          { knex: overrides },
        );
        await refusal(as(BEN, noteIds(knex).where('title', ATTACK)), 'UNSUPPORTED_SQL', 'utf8mb4');
        await refusal(as(BEN, noteIds(knex).whereIn('title', ['a', ATTACK])), 'UNSUPPORTED_SQL', 'utf8mb4');
        await refusal(as(BEN, `select id from notes where title = '${ATTACK}'`), 'UNSUPPORTED_SQL', 'utf8mb4');
        await refusal(as({ name: ATTACK }, noteIds(knex)), 'UNSUPPORTED_SQL', 'utf8mb4');
        await refusal(as({ nick: ATTACK }, knex('users')), 'HANDLER_FAILED', 'utf8mb4');
        await refusal(as(BEN, knex.schema.hasTable(ATTACK)), 'UNSUPPORTED_SQL', 'utf8mb4');
        expect(await as(BEN, noteIds(knex).whereNot('title', 'plain'))).to.eql([2, 3]);
      });
    }

    it('matches nothing where the driver keeps it, or sends a question mark', async () => {
      for (const overrides of [{ client: OldDriver }, { connection: { charset: 'latin1' } }]) {
        const { as, knex } = world.protect([OWN_NOTES], { knex: overrides });
        expect(await as(BEN, noteIds(knex).where('title', ATTACK))).to.eql([]);
      }
    });
  },
  mariadb.filter(({ client }) => client === 'mysql2'),
);

if (mariadb.length > 0) {
  // The statement that must not be sent crashes the server.
  describe('a checked upsert, on a server of its own', () => {
    const world = useOwnServer('mysql2', startMariaDb, createCompany);

    for (const mode of ['SIMULTANEOUS_ASSIGNMENT', 'EMPTY_STRING_IS_NULL']) {
      it(`is never sent under ${mode}`, async () => {
        for (const policies of [
          [{ ...SHARED_NOTES, actions: WRITES }],
          [
            { ...BY_NAME, actions: 'insert' },
            { fields: 'notes.*', actions: 'update', allow: true },
          ],
        ]) {
          const { as, knex } = world.protect(policies, {
            knex: withSetting(`sql_mode = 'STRICT_TRANS_TABLES,${mode}'`),
          });
          const upsert = knex('notes').insert({ id: 2, owner: 2, body: 'merged' }).onConflict('id').merge(['body']);
          const sent = await sentDuring(knex, () => refusal(as(BEN, upsert), 'UNSUPPORTED_SQL', mode));
          expect(sent.filter((sql) => sql.includes('duplicate'))).to.eql([]);
          expect(await as(BEN, knex('notes').update({ body: 'plain' }))).to.be.above(1);
        }
      });
    }
  });
}

onEach(
  'a client encoding in which a character can end in a backslash',
  (engine) => {
    const world = useWorld(engine, createCompany);

    it('is refused', async () => {
      const { as, knex, estrela } = world.protect([OWN_NOTES], { knex: { pool: { max: 1 } } });
      expect(await as(BEN, noteIds(knex))).to.eql([2, 3]);
      await estrela.unrestricted('set-up', () => runAll(knex, "set client_encoding = 'SJIS'"));
      await refusal(as(BEN, noteIds(knex)), 'UNSUPPORTED_SQL', 'SJIS');
    });
  },
  engines.filter(({ kind }) => kind === 'postgres'),
);
