import { expect } from 'chai';
import { clients, onEach } from '../support/engines.mjs';
import { createSchemas } from '../support/schemas.mjs';
import { refusal, runAll, sentDuring, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const OPEN = { fields: '*', actions: ['read', 'insert', 'update'], allow: true };
const NO_SSN = {
  name: 'no-ssn',
  phase: 'post',
  fields: 'doc.ssn',
  handler: (rows) => rows.forEach((row) => (row.ssn = '***')),
};
const GRANTED = {
  name: 'granted',
  fields: 'doc.*',
  actions: ['read', 'insert'],
  where: 'id in (select doc from grants where who = :user.id)',
};

/** Each schema has the documents 1 to 3, and grants the user one of them. */
async function fill(knex, schema, granted) {
  const at = schema ? `${schema}.` : '';
  await runAll(
    knex,
    `create table ${at}doc (id int primary key, title varchar(20), ssn varchar(20))`,
    `insert into ${at}doc values ${[1, 2, 3].map((id) => `(${id}, '${schema ?? 'default'}', 'true')`)}`,
    `create table ${at}grants (doc int, who int)`,
    `insert into ${at}grants values (${granted}, 1), (${granted + 10}, 1)`,
  );
}

onEach('schemas that are copies of one layout', (engine) => {
  let schemas, a, b;
  const world = useWorld(engine, async (knex) => {
    schemas = await createSchemas(world, engine, 2);
    [a, b] = schemas.names;
    await fill(knex, undefined, 1);
    await fill(knex, a, 2);
    await fill(knex, b, 3);
    await runAll(
      knex,
      'create table plans (id int primary key, price int)',
      'insert into plans values (2, 20), (3, 30)',
    );
    for (const schema of [a, b])
      await runAll(
        knex,
        `create table ${schema}.own (id int, n int)`,
        `insert into ${schema}.own values (1, 1), (2, 2)`,
      );
  });
  const guarded = (policies, declared = true) =>
    world.protect(policies, { knex: schemas.overrides, schemas: declared ? [schemas.pattern] : undefined });
  const ids = (knex, schema) => knex('doc').withSchema(schema).orderBy('id').pluck('id');

  if (engine.kind !== 'sqlite') {
    it("never take a table that one lacks from another's", async () => {
      const lacking = `${schemas.pattern.slice(0, -1)}new`;
      await runAll(world.plain, `create schema ${lacking}`, `create table ${lacking}.doc as select * from doc`);
      const onPath = (connection, done) =>
        connection.query(engine.kind === 'postgres' ? `set search_path = ${a}` : `use ${a}`, (error) =>
          done(error, connection),
        );
      const handler = async (query, { db }) => void query.whereIn('id', await db('grants').pluck('doc'));
      for (const [policy, code] of [
        [GRANTED, 'INVALID_POLICY'],
        [{ fields: 'doc.*', handler }, 'HANDLER_FAILED'],
      ]) {
        const { as, knex } = world.protect([policy], {
          knex: { pool: { afterCreate: onPath } },
          schemas: [schemas.pattern],
        });
        await refusal(as(USER, ids(knex, lacking)), code, 'grants');
        expect(await as(USER, ids(knex, b))).to.eql([3]);
      }
      await runAll(world.plain, `drop table ${lacking}.doc`);
    });
  }

  it('have the masks of the bare name', async () => {
    const { as, knex } = guarded([OPEN, NO_SSN]);
    for (const schema of [a, b, undefined])
      expect(await as(USER, knex('doc').withSchema(schema).pluck('ssn'))).to.eql(['***', '***', '***']);
    await refusal(as(USER, knex('doc').withSchema(a).where('ssn', 'true')), 'MASKED_USE');
  });

  it('read their own tables in a condition, and the shared ones that they lack', async () => {
    const { as, knex } = guarded([GRANTED, { fields: 'doc.*', where: 'id = 1 or id in (select id from plans)' }]);
    expect(await Promise.all([undefined, a, b].map((schema) => as(USER, ids(knex, schema))))).to.eql([[1], [2], [3]]);
    expect(await as(USER, `select x.id as x, y.id as y from ${a}.doc x, ${b}.doc y`)).to.eql([{ x: 2, y: 3 }]);
    const outright = guarded([{ ...GRANTED, fields: `${a}.doc.*` }]);
    expect(await outright.as(USER, ids(outright.knex, a))).to.eql([2]);
  });

  it("and in a write's check", async () => {
    const { as, knex } = guarded([GRANTED]);
    await refusal(as(USER, knex('doc').withSchema(a).insert({ id: 11 })), 'WRITE_DENIED');
    await as(USER, knex('doc').withSchema(a).insert({ id: 12 }));
    expect(await world.plain('doc').withSchema(a).where('id', '>', 3).del()).to.equal(1);
  });

  it("refuse a handler's lookup that cannot be read, and so could find another schema's table", async () => {
    const handler = async (_, { db }) => void (await db.raw('select doc from grants; select 1'));
    const { as, knex } = guarded([{ fields: 'doc.*', handler }]);
    await refusal(as(USER, ids(knex, a)), 'HANDLER_FAILED', 'a second statement');
  });

  it('and in handlers', async () => {
    const granted = (db) => db('grants').where('who', 1).select('doc');
    const seen = [];
    for (const handler of [
      (query, { db }) => void query.whereIn('id', granted(db)),
      async (query, { db, schema }) =>
        void (
          seen.push(schema),
          query.whereIn(
            'id',
            (await granted(db)).map(({ doc }) => doc),
          )
        ),
    ]) {
      const { as, knex } = guarded([{ fields: 'doc.*', handler }]);
      expect([await as(USER, ids(knex)), await as(USER, ids(knex, a)), await as(USER, ids(knex, b))]).to.eql([
        [1],
        [2],
        [3],
      ]);
    }
    expect(seen).to.eql([undefined, a, b]);
  });

  it('trigger a together with a shared table', async () => {
    const { as } = guarded([OPEN, { together: ['doc.title', 'plans.price'], table: 'plans', where: 'price = 30' }]);
    expect(await as(USER, `select distinct title, price from ${a}.doc, plans`)).to.eql([{ title: a, price: 30 }]);
  });

  it('may have tables that the default schema lacks, but no misspelt ones', async () => {
    const { as, knex, estrela } = guarded([{ fields: ['own.*', 'plans.*'], where: 'id = 2' }]);
    await estrela.ready();
    expect([await as(USER, knex('own').withSchema(b).pluck('n')), await as(USER, knex('plans').pluck('price'))]).to.eql(
      [[2], [20]],
    );
    await refusal(guarded([{ fields: 'onw.*', allow: true }]).estrela.ready(), 'INVALID_POLICY', 'no table "onw"');
    await refusal(guarded([{ fields: 'own.m', allow: true }]).estrela.ready(), 'INVALID_POLICY', 'no column "m"');
    await refusal(as(USER, knex('own').withSchema(`${a}9`)), 'UNSUPPORTED_SQL', 'does not list it');
  });

  describe('without the declaration', () => {
    it('refuse a copy that only "*" reaches', async () => {
      const { as, knex } = guarded([OPEN, NO_SSN], false);
      const error = await refusal(as(USER, knex('doc').withSchema(a)), 'INVALID_POLICY', '"schemas"', `${a}.doc`);
      expect(error.policy).to.equal('no-ssn');
      await refusal(as(USER, knex('doc').withSchema(a).update({ title: 'x' })), 'INVALID_POLICY', '"schemas"');
      expect(await as(USER, knex('doc').pluck('ssn'))).to.eql(['***', '***', '***']);
      expect(await as(USER, knex('own').withSchema(a))).to.have.length(2);
    });

    it("refuse a condition's table that could be either of two", async () => {
      for (const fields of [`${a}.doc.*`, '*']) {
        const { as, knex } = guarded([{ ...GRANTED, fields }], false);
        await refusal(as(USER, ids(knex, a)), 'INVALID_POLICY', '"schemas"', `${a}.grants`);
      }
      const { as, knex } = guarded([{ fields: `${a}.doc.*`, where: `id in (select doc from ${a}.grants)` }], false);
      expect(await as(USER, ids(knex, a))).to.eql([2]);
    });
  });
});

onEach(
  'a search path that changes',
  (engine) => {
    const postgres = engine.kind === 'postgres';
    let a, b;
    const world = useWorld(engine, async (knex) => {
      [a, b] = (await createSchemas(world, engine, 2)).names;
      await fill(knex, a, 2);
      await fill(knex, b, 3);
      if (!postgres) return;
      await runAll(
        knex,
        "create function public.set_tenant(name text) returns text language sql as $$ select set_config('search_path', name, false) $$",
        `create view public.switch as select public.set_tenant('${b}')`,
        'create table public.logins (n int)',
        `create function public.on_login() returns trigger language plpgsql as $$ begin perform public.set_tenant('${b}'); return new; end $$`,
        'create trigger switch after insert on public.logins for each row execute function public.on_login()',
      );
    });
    const enter = (schema) => (postgres ? `set search_path = ${schema}` : `use ${schema}`);
    const read = (db) => db('doc').select('id', 'title');
    const rowsOf = (schema) => [{ id: schema === a ? 2 : 3, title: schema }];

    /** One connection, which has read schema a's documents. */
    async function inFirstSchema() {
      const start = postgres ? { searchPath: [a] } : { connection: { database: a } };
      const policies = [
        GRANTED,
        ...(postgres
          ? [{ fields: ['public.switch.*', 'public.logins.*'], actions: ['read', 'insert'], allow: true }]
          : []),
      ];
      const guarded = world.protect(policies, {
        knex: { ...start, pool: { max: 1 } },
        functions: ['public.set_tenant'],
      });
      expect(await guarded.as(USER, read(guarded.knex))).to.eql(rowsOf(a));
      return guarded;
    }

    const unrestricted =
      (sql) =>
      ({ estrela, knex }) =>
        estrela.unrestricted('tenant', () => knex.raw(sql()));
    const onDriver =
      (call) =>
      async ({ knex }) => {
        const connection = await knex.client.acquireConnection();
        await new Promise((resolve) => call(connection, resolve));
        await knex.client.releaseConnection(connection);
      };
    const SWITCHES = {
      'an unrestricted statement': unrestricted(() => enter(b)),
      'a hook of the pool': ({ knex }) =>
        void knex.client.pool.on('acquireSuccess', (_, connection) => connection.query(enter(b), () => {})),
      'the driver': onDriver((connection, done) => connection.query(enter(b), done)),
      ...(postgres
        ? {
            'a function': unrestricted(() => `select public.set_tenant('${b}')`),
            'a function in from': unrestricted(() => `select * from public.set_tenant ('${b}')`),
            'a view': unrestricted(() => 'select * from public.switch'),
            'a trigger': unrestricted(() => 'insert into public.logins values (1)'),
            'a listed function': ({ as }) => as(USER, `select public.set_tenant('${b}')`),
            'a guarded read of a view': ({ as }) => as(USER, 'select * from public.switch'),
            'a guarded write with a trigger': ({ as }) => as(USER, 'insert into public.logins values (1)'),
          }
        : { changeUser: onDriver((connection, done) => connection.changeUser({ database: b }, done)) }),
    };
    for (const [name, change] of Object.entries(SWITCHES)) {
      it(`is that of the statement and of its policy alike, after ${name}`, async () => {
        const guarded = await inFirstSchema();
        await change(guarded);
        expect(await guarded.as(USER, read(guarded.knex))).to.eql(rowsOf(b));
      });
    }

    it('is not read again while nothing could have changed it', async () => {
      const { as, knex } = await inFirstSchema();
      expect(await sentDuring(knex, () => as(USER, read(knex)))).to.have.length(1);
    });

    if (postgres) {
      it('goes back with the transaction or savepoint that changed it', async () => {
        const { as, knex, estrela } = await inFirstSchema();
        const visit = async (trx, sql) => {
          await estrela.unrestricted('tenant', () => trx.raw(sql));
          expect(await read(trx)).to.eql(rowsOf(b));
          await trx.rollback();
        };
        for (const sql of [`set local search_path = ${b}`, 'select * from public.switch']) {
          await as(USER, async () => {
            await visit(await knex.transaction(), sql);
            expect(await read(knex)).to.eql(rowsOf(a));
            await knex.transaction(async (outer) => {
              await visit(await outer.transaction(), sql);
              expect(await read(outer)).to.eql(rowsOf(a));
            });
          });
        }
      });
    }
  },
  clients.filter(({ kind }) => kind !== 'sqlite'),
);
