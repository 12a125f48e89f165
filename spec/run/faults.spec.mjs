import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import {
  BEN,
  CITY_ONLY,
  createCompany,
  EVERYTHING,
  firsts,
  NOTES,
  OPEN_USERS,
  OWN_NOTES,
} from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { freePort } from '../support/servers.mjs';
import { failure, rawRows, refusal, useWorld, writePolicies } from '../support/world.mjs';

const ids = (db) => db('notes').orderBy('id').pluck('id');
const SINGLE = { pool: { max: 1 }, acquireConnectionTimeout: 5000 };

onEach('faults', (engine) => {
  const world = useWorld(engine, createCompany);
  const expectRecovered = async ({ knex, as }) => {
    expect(await as(BEN, ids(knex))).to.eql([2, 3]);
    expect(knex.client.pool.numUsed()).to.equal(0);
  };

  for (const phase of ['pre', 'post']) {
    it(`a ${phase} handler that throws or never returns`, async () => {
      let behave;
      const coded = {
        name: 'coded',
        phase,
        fields: 'notes.id',
        handler: () => behave?.(),
        ...(phase === 'post' && { masks: [] }),
      };
      const guarded = world.protect([OWN_NOTES, coded], { knex: SINGLE, limits: { handlerTimeout: 50 } });
      behave = () => JSON.parse('{');
      await refusal(guarded.as(BEN, ids(guarded.knex)), 'HANDLER_FAILED', '"coded"');
      behave = () => new Promise(() => {});
      await refusal(guarded.as(BEN, ids(guarded.knex)), 'HANDLER_FAILED', 'limits.handlerTimeout');
      behave = undefined;
      await expectRecovered(guarded);
    });
  }

  if (engine.kind !== 'sqlite') {
    const kill = async (db) => {
      const [{ id }] = await rawRows(
        db,
        engine.kind === 'postgres' ? 'select pg_backend_pid() as id' : 'select connection_id() as id',
      );
      await world.plain.raw(engine.kind === 'postgres' ? 'select pg_terminate_backend(?, 5000)' : 'kill ?', [id]);
    };

    it('a connection that is killed before a read, or between a write and its check', async () => {
      let kills = true;
      const killer = { fields: 'notes.id', handler: async (_, { db }) => void (kills && (await kill(db))) };
      const afterwards = { phase: 'post', fields: 'notes.title', handler: (_, { db }) => kill(db) };
      const guarded = world.protect([{ ...OWN_NOTES, actions: ['read', 'delete'] }, killer, afterwards], {
        knex: SINGLE,
      });
      await failure(guarded.as(BEN, ids(guarded.knex)));
      kills = false;
      await failure(guarded.as(BEN, 'delete from notes returning title'));
      await expectRecovered(guarded);
    });

    it('a connection that is killed under a stream', async () => {
      const guarded = world.protect([OWN_NOTES], { knex: SINGLE });
      const connection = await guarded.knex.client.acquireConnection();
      await guarded.knex.client.releaseConnection(connection);
      const series =
        engine.kind === 'postgres'
          ? 'generate_series(1, 3000000) s'
          : `(select 1 as s ${'union all select 1 '.repeat(120)}) s`;
      const many =
        engine.kind === 'postgres' ? series : ['a', 'b', 'c'].map((alias) => series.replace(/s$/, alias)).join(', ');
      const stream = await guarded.as(BEN, () => guarded.knex.raw(`select notes.* from notes, ${many}`).stream());
      await once(stream, 'readable');
      await world.plain.raw(engine.kind === 'postgres' ? 'select pg_terminate_backend(?, 5000)' : 'kill ?', [
        connection.processID ?? connection.threadId,
      ]);
      await failure(stream.forEach(() => {}));
      await expectRecovered(guarded);
    });

    it('a database that is down at the start, and up later', async () => {
      const port = await freePort();
      const guarded = world.protect([OWN_NOTES], { knex: { ...SINGLE, connection: { port } } });
      expect((await failure(guarded.estrela.ready())).code).to.equal('ECONNREFUSED');
      await failure(guarded.as(BEN, ids(guarded.knex)));
      const relay = createServer((socket) => {
        const server = connect(world.config.connection.port, '127.0.0.1');
        socket
          .on('error', () => {})
          .pipe(server)
          .on('error', () => {})
          .pipe(socket);
      });
      await once(relay.listen(port, '127.0.0.1').unref(), 'listening');
      await expectRecovered(guarded).finally(() => relay.close());
    });
  }

  describe('a schema that another process changes', () => {
    beforeEach(async () => {
      for (const sql of [
        'drop table if exists things',
        'create table things (id int primary key, a varchar(20))',
        "insert into things values (1, 'x')",
      ])
        await world.plain.raw(sql);
    });
    const addSecret = () => world.plain.raw("alter table things add column secret varchar(20) default 'hush'");
    const BY_COLUMN = { fields: ['things.id', 'things.a'], allow: true };

    const openings = [
      'select * from things',
      'select t.*, 1 as one from things t',
      'select * from (select * from things) d',
      'select (select secret from things where id = 1) as s from (select 1 as secret) outside',
      "select id from things natural join (select 'hush' as secret) guess",
      ...(engine.kind === 'postgres' ? ['select to_jsonb(t) from things t', 'select things::text from things'] : []),
    ];
    for (const sql of openings) {
      it(`lets no new column out through ${sql}`, async () => {
        const { as } = world.protect([BY_COLUMN], { uncovered: 'error' });
        expect(await as(BEN, sql)).to.have.length(1);
        await addSecret();
        await refusal(as(BEN, sql), 'UNCOVERED', 'things.secret');
      });
    }

    it('nor through a stream or returning', async () => {
      const [first, second] = [1, 2].map(() =>
        world.protect([BY_COLUMN, { fields: 'things.*', actions: 'delete', allow: true }]),
      );
      for (const { estrela } of [first, second]) await estrela.ready();
      await addSecret();
      expect(await first.as(BEN, () => first.knex('things').stream().toArray())).to.eql([]);
      expect(await second.as(BEN, 'delete from things returning *')).to.eql([]);
    });

    it('serves new columns and tables under a wildcard', async () => {
      const { as } = world.protect([EVERYTHING]);
      await as(BEN, 'select * from things');
      await addSecret();
      await world.plain.raw('create table if not exists fresh (n int)');
      expect(await as(BEN, 'select * from things')).to.eql([{ id: 1, a: 'x', secret: 'hush' }]);
      expect([firsts(await as(BEN, 'select secret from things')), await as(BEN, 'select n from fresh')]).to.eql([
        ['hush'],
        [],
      ]);
    });

    it('stops everything while a policy names a column that is gone', async () => {
      const guarded = world.protect([
        OWN_NOTES,
        { fields: 'things.*', allow: true },
        { name: 'mask', phase: 'post', fields: 'things.a', handler: (rows) => rows.forEach((row) => (row.a = '-')) },
      ]);
      expect(await guarded.as(BEN, 'select * from things')).to.eql([{ id: 1, a: '-' }]);
      await world.plain.raw('alter table things rename column a to b');
      await refusal(guarded.as(BEN, 'select * from things'), 'INVALID_POLICY', '"mask"', 'no column "a"');
      await refusal(guarded.as(BEN, ids(guarded.knex)), 'INVALID_POLICY');
      await world.plain.raw('alter table things rename column b to a');
      await expectRecovered(guarded);
    });
  });

  it('a bad reload leaves the old policies in force, and a good one replaces them', async () => {
    const guarded = world.protect([OWN_NOTES, OPEN_USERS, CITY_ONLY]);
    const { estrela, file, as, knex } = guarded;
    await expectRecovered(guarded);
    writeFileSync(join(file, '..', 'broken.mjs'), 'export default (');
    for (const bad of [
      'policies: [',
      [EVERYTHING, { fields: 'notes.nope', allow: false }],
      [EVERYTHING, { fields: 'notes.*', handler: './broken.mjs' }],
      [{ fields: 'notes.*', where: 'nope = 1' }],
    ]) {
      writePolicies(bad, { file });
      await refusal(estrela.reload(), 'INVALID_POLICY');
      await expectRecovered(guarded);
    }
    writePolicies([{ fields: 'notes.*', handler: './broken.mjs' }], { file });
    for (const id of [1, 4]) {
      writeFileSync(join(file, '..', 'broken.mjs'), `export default (query) => query.where('id', ${id});`);
      await estrela.reload();
      expect(await as(BEN, ids(knex))).to.eql([id]);
    }
  });
});

onEach('limits', (engine) => {
  const world = useWorld(engine, createCompany);

  it('are above what applications bring', async () => {
    const { knex, as } = world.protect([
      OWN_NOTES,
      { ...OWN_NOTES, name: 'insert-own', actions: ['insert', 'delete'] },
    ]);
    const most = engine.kind === 'sqlite' ? 32_000 : 65_000;
    expect(
      await as(
        BEN,
        ids(knex).whereIn(
          'id',
          Array.from({ length: most }, (_, index) => index),
        ),
      ),
    ).to.eql([2, 3]);

    const nested = (depth) => (query) =>
      depth === 0 ? query.where('id', 3) : query.where(nested(depth - 1)).orWhere('id', -depth);
    expect(await as(BEN, ids(knex).where(nested(50)))).to.eql([3]);
    expect(firsts(await as(BEN, `select ${'(select '.repeat(30)}min(id) from notes${')'.repeat(30)}`))).to.eql([2]);
    expect(
      firsts(
        await as(
          BEN,
          `select id from notes where ${Array.from({ length: 900 }, (_, id) => `id = ${id + 3}`).join(' or ')}`,
        ),
      ),
    ).to.eql([3]);
    expect(firsts(await as(BEN, `select length('${"a''".repeat(300_000)}')`))).to.eql([600_000]);

    const rows = Array.from({ length: engine.kind === 'sqlite' ? 500 : most / 2 }, () => ({ owner: 2, body: 'bulk' }));
    await as(BEN, knex('notes').insert(rows));
    expect(await as(BEN, knex('notes').where('body', 'bulk').del())).to.equal(rows.length);
  });

  it('refuse what is past them', async () => {
    const { as } = world.protect([EVERYTHING]);
    const doubling = Array.from({ length: 40 }, (_, n) => `c${n + 1} as (select * from c${n} a, c${n} b)`);
    const chain = Array.from({ length: 3000 }, (_, n) => `c${n + 1} as (select id from c${n})`);
    const past = [
      ['sqlLength', `select 1 ${' '.repeat(4_000_000)}`],
      ['nesting', `select ${'('.repeat(100_000)}1${')'.repeat(100_000)}`],
      ['nesting', `select ${'case when 1 then '.repeat(50_000)}1${' end'.repeat(50_000)}`],
      ['nesting', `with c0 as (select id from notes), ${chain} select 1`],
      ['nesting', `with recursive ${chain.toReversed()}, c0 as (select id from notes) select 1`],
      ['columnUses', `with c0 as (select * from notes), ${doubling} select 1`],
    ];
    for (const [limit, sql] of past) await refusal(as(BEN, sql), 'LIMIT_EXCEEDED', `limits.${limit}`);
  });

  it('can be set, and a small cache changes no answer', async () => {
    const { as } = world.protect([OWN_NOTES], { limits: { nesting: 2, cacheEntries: 1, cacheCharacters: 40 } });
    await refusal(as(BEN, 'select (((1)))'), 'LIMIT_EXCEEDED');
    for (const { id, owner } of [...NOTES, ...NOTES])
      expect(await as(BEN, `select id from notes where id = ${id}${' '.repeat(id * 3)}`)).to.eql(
        owner === 2 ? [{ id }] : [],
      );
  });
});
