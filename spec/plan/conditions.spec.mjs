import { expect } from 'chai';
import { BEN, createCompany, firsts, OPEN_SHARES, USERS } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { refusal, useWorld } from '../support/world.mjs';

onEach('row filters', (engine) => {
  const world = useWorld(engine, createCompany);

  describe('conditions', () => {
    const idsUnder = async (where, user, api) =>
      firsts(await world.protect([{ fields: 'users.*', where }]).as(user, 'select id from users order by id', api));

    it('binds attributes as values', async () => {
      expect(await idsUnder('name = :user.profile.name', { profile: { name: 'Cai' } })).to.eql([3]);
      expect(await idsUnder('name = :user.name', { name: "x' or '1'='1" })).to.eql([]);
      expect(await idsUnder("name = :user.name and ':user.name' <> 'why?'", BEN)).to.eql([2]);
      expect(await idsUnder("dept = 'IT' and :api = 'list'", BEN, 'list')).to.eql([2, 3]);
    });

    it('gives the anonymous user NULL', async () => {
      expect(await idsUnder('id = :user.id', null)).to.eql([]);
      expect(await idsUnder(':user.id is not null', null)).to.eql([]);
      expect(await idsUnder(':user.id is not null', BEN)).to.have.length(USERS.length);
      expect(await idsUnder('id not in (:user.blocked)', null)).to.eql([]);
    });

    it('takes lists, empty ones too', async () => {
      expect(await idsUnder('dept in (:user.teams)', { teams: ['HR', 'Ops'] })).to.eql([1, 4]);
      expect(await idsUnder('id in (:user.teams)', { teams: [] })).to.eql([]);
      expect(await idsUnder('id not in ( :user.teams )', { teams: [] })).to.eql([1, 2, 3, 4]);
      expect(await idsUnder('id not in (:user.teams) -- not these', { teams: [1, 2] })).to.eql([3, 4]);
    });

    it('fails on an attribute that is missing or is no value', async () => {
      await refusal(idsUnder('dept = :user.team', BEN), 'INVALID_POLICY', ':user.team', 'does not have');
      await refusal(
        idsUnder('id = :user.id', { id: { toSqlString: () => 'id' } }),
        'INVALID_POLICY',
        'cannot be bound',
      );
    });

    it('applies a condition under "*" to each table', async () => {
      const { as } = world.protect([{ fields: '*', where: 'id = :user.id' }]);
      expect(await as(BEN, 'select u.name, p.salary from users u, payroll p')).to.eql([{ name: 'Ben', salary: 200 }]);
      await refusal(as(BEN, 'select * from shares'), 'INVALID_POLICY', '"shares"');
    });

    it("cannot be captured by the statement's names", async () => {
      const where = 'exists (select 1 from shares where shares.note = notes.id and reader = :user.id)';
      const { as } = world.protect([{ fields: 'notes.*', where }, OPEN_SHARES]);
      for (const sql of [
        'with shares as (select 4 as note, 2 as reader) select id from notes',
        'select id from notes as shares',
        'select (select min(id) from notes n where n.id >= notes.id - 3) from (select 4 as id, 2 as reader) notes',
        'with notes as (select 1 as one) select n.id from notes, (select 1 as id) n',
      ]) {
        expect(firsts(await as(BEN, sql)), sql).to.eql([1]);
      }
    });
  });

  describe('pre handlers', () => {
    const under = (handler, user = BEN, sql = 'select id from notes where id > 1 order by id') =>
      world.protect([{ name: 'coded', fields: 'notes.*', handler }]).as(user, sql, 'list');

    it('add one parenthesised condition', async () => {
      expect(
        firsts(await under((query, { user }) => void query.where('owner', user.id).orWhere('notes.id', 1))),
      ).to.eql([2, 3]);
    });

    it('may return the query from an async function, which does not run it', async () => {
      const { knex, as } = world.protect([
        { fields: 'notes.*', handler: async (query, { db }) => query.whereIn('id', await db('shares').pluck('note')) },
      ]);
      await as(BEN, 'select id from notes');
      const sent = [];
      knex.on('query', ({ sql }) => sent.push(sql));
      expect(firsts(await as(BEN, 'select id from notes order by id'))).to.eql([1, 4]);
      expect(sent).to.have.length(2);
    });

    it('take subqueries, and see the user, the API and the table', async () => {
      let seen;
      const handler = (query, { db, ...rest }) => {
        seen = rest;
        query.whereIn('id', db('shares').select('note'));
      };
      expect(firsts(await under(handler))).to.eql([4]);
      expect(seen).to.eql({ user: BEN, api: 'list', table: 'notes' });
    });

    it('fail on whatever only looks like a restriction', async () => {
      await refusal(
        under(() => false),
        'HANDLER_FAILED',
        '"coded"',
        'other than its query',
      );
      await refusal(
        under(async (query) => query.clone().where('id', 2)),
        'HANDLER_FAILED',
      );
      await refusal(
        under((query) => query.limit(1)),
        'HANDLER_FAILED',
        'where-clauses',
      );
      await refusal(
        under((query) => query.where('id', 2).limit(1)),
        'HANDLER_FAILED',
        'where-clauses',
      );
      await refusal(
        under((query) => query.join('shares', 'note', 'id')),
        'HANDLER_FAILED',
        'where-clauses',
      );
      await refusal(
        under((query) => query.whereRaw('1 = 0) or (1 = 1')),
        'HANDLER_FAILED',
      );
      await refusal(
        under((query) => query.where('onwer', 2)),
        'HANDLER_FAILED',
        'Did you mean "owner"',
      );
      await refusal(
        under((query, { user }) => query.where('owner', user.missing)),
        'HANDLER_FAILED',
      );
    });
  });
});
