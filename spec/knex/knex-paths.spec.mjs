import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { protect } from 'knex-estrela';
import { knexSnakeCaseMappers, Model } from 'objection';
import {
  ANA,
  BEN,
  CAI,
  CITY_ONLY,
  createCompany,
  EVERYTHING,
  firsts,
  OPEN_USERS,
  OWN_NOTES,
} from '../support/company.mjs';
import { onEach, scratch } from '../support/engines.mjs';
import { failure, refusal, useWorld, writePolicies } from '../support/world.mjs';

const ids = (db) => db('notes').orderBy('id').pluck('id');

onEach('every way through Knex', (engine) => {
  const world = useWorld(engine, createCompany);
  const guarded = (options) => world.protect([OWN_NOTES, OPEN_USERS, CITY_ONLY], options);

  describe('context', () => {
    it('is required', async () => {
      const { knex, decisions } = guarded();
      await refusal(ids(knex), 'NO_CONTEXT', 'runAs');
      await refusal(knex.raw('select 1'), 'NO_CONTEXT');
      await refusal(knex.transaction(ids), 'NO_CONTEXT');
      expect(decisions.map(({ outcome, error }) => [outcome, error.code])).to.eql(
        Array(3).fill(['refused', 'NO_CONTEXT']),
      );
    });

    it('is that of the moment at which a builder is awaited, through pool waits', async () => {
      const { knex, as } = guarded({ knex: { pool: { max: 1 } } });
      const shared = ids(knex);
      const users = Array.from({ length: 30 }, (_, index) => [ANA, BEN, CAI][index % 3]);
      expect(await Promise.all(users.map((user) => as(user, shared)))).to.eql(
        users.map(({ id }) => ({ 1: [1], 2: [2, 3], 3: [4] })[id]),
      );
    });

    it('nests, and unrestricted ends with its callback', async () => {
      const { knex, as, estrela, decisions } = guarded();
      await as(BEN, async () => {
        let late, resume;
        const ended = new Promise((resolve) => (resume = resolve));
        expect(await estrela.unrestricted('export', () => ((late = ended.then(() => ids(knex))), ids(knex)))).to.eql([
          1, 2, 3, 4,
        ]);
        resume();
        expect(await late).to.eql([2, 3]);
        expect(await estrela.unrestricted('outer', () => as(CAI, ids(knex)))).to.eql([4]);
      });
      expect(decisions[0]).to.deep.include({ outcome: 'unrestricted', reason: 'export', user: BEN });
    });

    it('takes an object as its user, and a reason for unrestricted', async () => {
      const { knex, estrela } = guarded();
      await refusal(
        estrela.runAs({ user: Promise.resolve(BEN) }, () => ids(knex)),
        'NO_CONTEXT',
        'promise',
      );
      expect((await failure(estrela.runAs({ usr: BEN }, () => ids(knex)))).message).to.include('Did you mean "user"');
      expect(await failure(estrela.unrestricted('', () => ids(knex)))).to.be.instanceOf(TypeError);
    });
  });

  it('transactions, nested ones and providers', async () => {
    const { knex, as } = guarded();
    expect(await as(BEN, () => knex.transaction((trx) => trx.transaction(ids)))).to.eql([2, 3]);
    expect(
      await as(BEN, () =>
        knex.transaction(
          (trx) => ids(knex).transacting(trx).clone(),
          engine.kind === 'sqlite' ? {} : { isolationLevel: 'repeatable read' },
        ),
      ),
    ).to.eql([2, 3]);
    const trx = await knex.transactionProvider()();
    expect([await as(BEN, ids(trx)), await as(CAI, ids(trx))]).to.eql([[2, 3], [4]]);
    await as(BEN, trx.raw('savepoint mine'));
    await trx.rollback();
  });

  it('withUserParams, connection, timeout and asCallback', async () => {
    const { knex, as } = guarded();
    expect(await as(BEN, ids(knex.withUserParams({ a: 1 })))).to.eql([2, 3]);
    expect(await as(BEN, ids(knex).timeout(5000))).to.eql([2, 3]);
    expect(await as(BEN, () => new Promise((resolve) => ids(knex).asCallback((_, rows) => resolve(rows))))).to.eql([
      2, 3,
    ]);
    const connection = await world.plain.client.acquireConnection();
    expect(
      await as(BEN, ids(knex).connection(connection)).finally(() => world.plain.client.releaseConnection(connection)),
    ).to.eql([2, 3]);
  });

  it('options, but none that replace the statement', async () => {
    const { knex, as } = guarded();
    for (const user of [BEN, CAI])
      expect(await as(user, ids(knex).options({ name: 'by-name', timeout: 5000 }))).to.eql(user === BEN ? [2, 3] : [4]);
    for (const options of [{ sql: 'select id from notes' }, { text: 'select id from notes', values: [] }]) {
      await refusal(as(BEN, ids(knex).options(options)), 'UNSUPPORTED_SQL', 'option');
      await refusal(as(BEN, knex.raw('commit').options(options)), 'UNSUPPORTED_SQL', 'option');
      await refusal(as(BEN, knex('notes').columnInfo().options(options)), 'UNSUPPORTED_SQL', 'option');
    }
  });

  it('withSchema', async () => {
    const schema = { sqlite: 'main', postgres: 'public', mariadb: world.config.connection.database }[engine.kind];
    const { knex, as } = world.protect([{ ...OWN_NOTES, fields: `${schema}.notes.*` }, OPEN_USERS]);
    expect(await as(BEN, ids(knex).withSchema(schema))).to.eql([2, 3]);
    const joined = `select ${schema}.notes.id from ${schema}.users left join ${schema}.notes using (id) order by users.id`;
    expect(firsts(await as(BEN, joined))).to.eql([null, 2, 3, null]);
  });

  it('a foreign transaction, in which the guard stays', async () => {
    const { knex, as } = world.protect([OWN_NOTES, { ...OWN_NOTES, name: 'writes', actions: 'update' }]);
    await world.plain.transaction(async (trx) => {
      expect(await as(BEN, ids(knex).transacting(trx))).to.eql([2, 3]);
      expect(await as(BEN, ids(knex).clone().transacting(trx).clone())).to.eql([2, 3]);
      expect(JSON.stringify(await as(BEN, knex.raw('select body from notes').transacting(trx)))).not.to.include(
        'secret',
      );
      await refusal(ids(knex).transacting(trx), 'NO_CONTEXT');
      await refusal(as(BEN, knex.schema.dropTable('notes').transacting(trx)), 'UNSUPPORTED_SQL');
      await refusal(
        as(BEN, knex('notes').update({ owner: 1 }).transacting(trx)),
        'UNSUPPORTED_SQL',
        'another Knex instance',
      );
      expect(await ids(trx)).to.eql([1, 2, 3, 4]);
    });
  });

  it('two protected instances, each with its own policies and context', async () => {
    const [strict, open] = [guarded(), world.protect([EVERYTHING])];
    expect(
      await strict.as(BEN, () => open.as(CAI, () => Promise.all([ids(strict.knex), ids(open.knex), ids(world.plain)]))),
    ).to.eql([
      [2, 3],
      [1, 2, 3, 4],
      [1, 2, 3, 4],
    ]);
    await refusal(
      open.estrela.unrestricted('other', () => ids(strict.knex)),
      'NO_CONTEXT',
    );
    await open.knex.transaction((trx) =>
      refusal(
        strict.as(BEN, () => ids(strict.knex).transacting(trx)),
        'UNSUPPORTED_SQL',
      ),
    );
  });

  it('protecting twice is refused, and the first protection stands', async () => {
    const { knex, as } = guarded();
    for (const instance of [knex, knex.withUserParams({})])
      expect(() => protect(instance, { policies: writePolicies([EVERYTHING]) })).to.throw('already protected');
    expect(await as(BEN, ids(knex))).to.eql([2, 3]);
  });

  it('the client itself, and the backstop behind it', async () => {
    const { knex, as } = guarded();
    const { client } = knex;
    const connection = await client.acquireConnection();
    const unguarded = Object.getPrototypeOf(Object.getPrototypeOf(client));
    try {
      expect(JSON.stringify((await as(BEN, () => client.query(connection, 'select body from notes'))).response))
        .to.include('20')
        .and.not.include('secret');
      await refusal(
        as(BEN, () => unguarded.query.call(client, connection, { sql: 'select * from notes' })),
        'UNSUPPORTED_SQL',
        'without having been checked',
      );
    } finally {
      await client.releaseConnection(connection);
    }
  });

  it('columnInfo, hasTable and hasColumn, but no other look at the catalog', async () => {
    const { knex, as } = guarded();
    expect(await as(BEN, knex('notes').columnInfo())).to.eql(await world.plain('notes').columnInfo());
    expect([
      await as(BEN, knex.schema.hasTable('notes')),
      await as(BEN, knex.schema.hasColumn('notes', 'nope')),
    ]).to.eql([true, false]);
    const catalog = { sqlite: 'sqlite_master', postgres: 'pg_stats', mariadb: 'information_schema.processlist' }[
      engine.kind
    ];
    await refusal(world.protect([EVERYTHING]).as(BEN, `select * from ${catalog}`), 'UNSUPPORTED_SQL');
  });

  it('migrations and seeds, under unrestricted', async () => {
    const [migrations, seeds] = [mkdtempSync(join(scratch, 'm-')), mkdtempSync(join(scratch, 's-'))];
    const up =
      "async (knex) => { await knex.schema.createTable('tags', (t) => { t.integer('id'); t.string('old'); }); await knex.schema.alterTable('tags', (t) => t.dropColumn('old')); }";
    writeFileSync(
      join(migrations, '1_tags.js'),
      `exports.up = ${up}; exports.down = (knex) => knex.schema.dropTable('tags');`,
    );
    writeFileSync(join(seeds, 'tags.js'), "exports.seed = (knex) => knex('tags').insert({ id: 1 });");
    const { knex, as, estrela } = world.protect([EVERYTHING], {
      knex: { migrations: { directory: migrations }, seeds: { directory: seeds } },
    });
    await as(BEN, ids(knex));
    await failure(as(BEN, () => knex.migrate.latest()));
    await estrela.unrestricted('migrations', () => knex.migrate.latest());
    await estrela.unrestricted('seeds', () => knex.seed.run());
    expect(await as(BEN, knex('tags'))).to.eql([{ id: 1 }]);
    await estrela.unrestricted('migrations', () => knex.migrate.rollback());
    await refusal(as(BEN, knex('tags')), 'UNSUPPORTED_SQL', '"tags"');
  });

  it("snake-case mappers, while policies keep the database's names", async () => {
    await world.plain.raw('create table pay_slips (slip_id int primary key, owner_id int, net_pay int)');
    await world.plain('pay_slips').insert([1, 2].map((id) => ({ slip_id: id, owner_id: id, net_pay: id * 10 })));
    const handler = async (rows, { db }) => {
      const [{ most_pay }] = await db('pay_slips').max({ most_pay: 'net_pay' });
      for (const row of rows) row.net_pay = most_pay + row.slip_id;
    };
    const policies = [
      { fields: 'pay_slips.*', where: 'owner_id = :user.id' },
      { phase: 'post', fields: 'pay_slips.net_pay', needs: 'slip_id', handler },
    ];
    const { knex, as } = world.protect(policies, { knex: knexSnakeCaseMappers() });
    expect(await as(ANA, knex('paySlips').select('netPay'))).to.eql([{ netPay: 21 }]);
    expect(await as(ANA, () => knex('paySlips').select('netPay').stream().toArray())).to.eql([{ netPay: 21 }]);
  });

  it('Objection', async () => {
    const { knex, as } = guarded();
    class Note extends Model {
      static tableName = 'notes';
      static relationMappings = () => ({
        author: {
          relation: Model.BelongsToOneRelation,
          modelClass: User,
          join: { from: 'notes.owner', to: 'users.id' },
        },
      });
    }
    class User extends Model {
      static tableName = 'users';
      static relationMappings = {
        notes: { relation: Model.HasManyRelation, modelClass: Note, join: { from: 'users.id', to: 'notes.owner' } },
      };
    }
    const summary = (users) => users.map(({ address, notes }) => [address, notes.map((note) => note.id).sort()]);
    for (const method of ['withGraphFetched', 'withGraphJoined']) {
      const users = await as(BEN, User.query(knex)[method]('notes').where('users.id', '<', 3).orderBy('users.id'));
      expect(summary(users)).to.eql([
        ['Porto', []],
        ['2 Oak St, Braga', [2, 3]],
      ]);
      const [note] = await as({ id: 3 }, Note.query(knex)[method]('author.notes'));
      expect([note.author.address, note.author.notes.length]).to.eql([CAI.address, 1]);
    }
    const page = await as(BEN, User.query(knex).orderBy('id').page(1, 2));
    expect([page.total, page.results.map((user) => user.address)]).to.eql([4, ['Porto', 'Faro']]);
    expect((await as(BEN, Note.query(knex).page(0, 1))).total).to.equal(2);
  });

  it('explain gives the decision, and runs nothing', async () => {
    const { knex, estrela, decisions } = world.protect([
      OWN_NOTES,
      { ...OWN_NOTES, name: 'delete-own', actions: 'delete' },
    ]);
    const decision = await estrela.explain(
      { user: BEN, api: 'GET /x' },
      knex('notes').where('title', 'secret value').del(),
    );
    expect(decision).to.deep.include({
      outcome: 'restricted',
      api: 'GET /x',
      setAside: [],
      uses: [
        { action: 'read', table: 'notes', column: 'title' },
        { action: 'delete', table: 'notes', column: null },
      ],
    });
    expect(decision.applied.map(({ policy, action }) => [policy, action])).to.eql([
      ['own-notes', 'read'],
      ['delete-own', 'delete'],
    ]);
    expect(decision.sql).to.match(/owner. = \?/);
    expect(JSON.stringify(decision)).not.to.include('secret value');
    expect((await estrela.explain({}, 'drop table notes')).error.code).to.equal('UNSUPPORTED_SQL');
    expect([decisions, await ids(world.plain)]).to.eql([[], [1, 2, 3, 4]]);
  });

  it('a decision has the SQL that ran', async () => {
    const { knex, as, decisions } = guarded();
    let sent;
    knex.on('query', ({ sql }) => (sent = sql));
    await as(BEN, ids(knex).whereIn('id', [1, 2, 3]));
    expect(decisions.map(({ sql }) => knex.client.positionBindings(sql))).to.eql([sent]);
  });
});
