import { expect } from 'chai';
import { clients, onEach } from '../support/engines.mjs';
import { refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const DEFAULTS = { checkDuplicate: undefined, bigIntAsNumber: undefined, insertIdAsNumber: undefined };
const POLICIES = [
  { fields: 'notes.*', actions: ['read', 'insert', 'update'], where: 'owner + 0 = :user.id' },
  { phase: 'post', fields: 'notes.title', handler: (rows) => rows.forEach((row) => (row.title = 'hidden')) },
];

onEach(
  "MariaDB's own connector",
  (engine) => {
    const world = useWorld(engine, (knex) =>
      runAll(
        knex,
        'create table notes (id bigint auto_increment primary key, owner int, title text)',
        "insert into notes values (1, 1, 'a'), (2, 2, 'b')",
      ),
    );
    const guard = (connection) => world.protect(POLICIES, { knex: { connection: { ...DEFAULTS, ...connection } } });

    it('keeps its big integers, in rows and in the id of a checked write', async () => {
      const { knex, as } = guard();
      expect(await as(USER, knex('notes').where('id', '<', 3))).to.eql([{ id: 1n, owner: 1, title: 'hidden' }]);
      expect(
        await as(
          USER,
          knex('notes')
            .insert({ id: 2n ** 60n + 1n, owner: 1 })
            .onConflict('id')
            .merge(),
        ),
      ).to.eql([2n ** 60n + 1n]);
    });

    it('returns the rows of an insert, which only this client asks for', async () => {
      const { knex, as } = guard();
      expect(await as(USER, knex('notes').insert({ id: 5, owner: 1, title: 'x' }, ['id', 'title']))).to.eql([
        { id: 5n, title: 'hidden' },
      ]);
      await refusal(as(USER, knex('notes').insert({ id: 6, owner: 2 }, ['id'])), 'WRITE_DENIED');
    });

    it("masks under the connection's own shapes of rows, or refuses", async () => {
      const first = ({ knex, as }) => as(USER, () => knex.transaction((trx) => trx('notes').where('id', 1)));
      expect(await first(guard({ rowsAsArray: true }))).to.eql([[1n, 1, 'hidden']]);
      await refusal(first(guard({ nestTables: true })), 'UNSUPPORTED_SQL', 'nestTables');
    });
  },
  clients.filter(({ client }) => client === 'mariadb'),
);
