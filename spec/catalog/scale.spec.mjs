import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { useClock } from '../support/clock.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { createSchemas } from '../support/schemas.mjs';
import { failure, refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const [TABLES, SCHEMAS] = [2000, 200];
const POOL = { min: 10, max: 10 };
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const isCatalog = (sql) => /information_schema\.|pg_catalog\.pg_class|pragma_table|pragma_index/.test(sql);

/** Counts the statements that read the catalog, and the rows that they return. `hold` and `after` can delay them. */
function watchCatalog({ client }) {
  const watch = { statements: 0, rows: 0, hold() {} };
  const prototype = Object.getPrototypeOf(client);
  const { _query: query } = prototype;
  prototype._query = async function (connection, sent) {
    if (!isCatalog(sent.sql)) return query.call(this, connection, sent);
    await watch.hold(sent);
    const { response } = await query.call(this, connection, sent);
    await watch.after?.();
    watch.statements++;
    watch.rows += (response.rows ?? (client.dialect === 'mysql' ? response[0] : response)).length;
    return sent;
  };
  watch.take = () => {
    const { statements, rows } = watch;
    Object.assign(watch, { statements: 0, rows: 0 });
    return { statements, rows };
  };
  return watch;
}

onEach(
  `a catalog of ${TABLES} tables`,
  (engine) => {
    const server = engine.kind !== 'sqlite';
    const world = useWorld(engine, async (knex) => {
      for (let index = 0; index < TABLES; index++)
        await knex.raw(`create table t${index} (id int primary key, owner int, n int)`);
      await knex('t0').insert([
        { id: 1, owner: 1 },
        { id: 2, owner: 2 },
      ]);
    });
    const clock = useClock();
    // On MariaDB a table takes four statements, which return its columns, itself, its key and its triggers.
    const ONE_TABLE = {
      mariadb: { statements: 5, rows: 5 },
      postgres: { statements: 1, rows: 1 },
      sqlite: { statements: 0, rows: 0 },
    }[engine.kind];
    const isWhole = ({ sql }) => !/c\.relname = \$|table(_name)? = _utf8/.test(sql);

    function guarded() {
      const made = world.protect([{ fields: '*', where: 'owner = :user.id' }], { knex: server ? { pool: POOL } : {} });
      return {
        ...made,
        watch: watchCatalog(made.knex),
        read: (more = (query) => query) => made.as(USER, more(made.knex('t0').pluck('id'))),
      };
    }

    it('is read once by 50 first requests, and a column that does not exist costs them one look at its table', async () => {
      const { read, watch, estrela } = guarded();
      expect(await times(50, () => read())).to.eql(Array(50).fill([1]));
      const first = watch.take();
      await estrela.ready();
      expect(first).to.eql(watch.take());
      await times(50, (index) =>
        refusal(
          read((query) => query.orderBy(`nope${index}`)),
          'UNSUPPORTED_SQL',
          'does not list it',
        ),
      );
      expect(watch.take()).to.eql(ONE_TABLE);
    });

    if (!server) return;

    it('gives a new column to a request that starts after it was added, whatever look is under way', async () => {
      const { read, watch } = guarded();
      await read();
      let late;
      watch.after = async () => {
        watch.after = undefined;
        await world.plain.raw('alter table t0 add fresh int');
        late = read((query) => query.orderBy('fresh'));
        await sleep(30);
      };
      await failure(read((query) => query.orderBy('fresh')));
      expect(await late).to.eql([1]);
      await world.plain.raw('alter table t0 drop fresh');
    });

    for (const [seconds, looks] of [
      [46, { statements: 0, rows: 0 }],
      [61, ONE_TABLE],
    ]) {
      it(`is refreshed once after ${seconds} seconds, and no request waits for that`, async () => {
        const { read, watch } = guarded();
        await read();
        const whole = watch.take();
        let release;
        const held = new Promise((resolve) => (release = resolve));
        watch.hold = (sent) => isWhole(sent) && held;
        clock.advance(seconds * 1000);
        try {
          expect(await times(50, () => read())).to.eql(Array(50).fill([1]));
          expect(watch.take()).to.eql(looks);
        } finally {
          release();
        }
        while (watch.statements < whole.statements) await sleep(10);
        await times(50, () => read());
        expect(watch.take()).to.eql(whole);
      });
    }

    it('comes to be read though every request times out before that', async () => {
      const { read, watch } = guarded();
      watch.hold = () => sleep(150);
      const outcomes = [];
      while (outcomes.at(-1) !== 'rows' && outcomes.length < 100)
        outcomes.push(
          await read((query) => query.timeout(100)).then(
            () => 'rows',
            (error) => error.name,
          ),
        );
      expect([outcomes[0], outcomes.at(-1)]).to.eql(['KnexTimeoutError', 'rows']);
    });
  },
  engines,
);

onEach(
  `${SCHEMAS} schemas`,
  (engine) => {
    let schemas;
    const world = useWorld(engine, async (knex) => {
      schemas = await createSchemas(world, engine, SCHEMAS);
      for (const [index, name] of schemas.names.entries())
        await runAll(
          knex,
          `create table ${name}.docs (id int primary key)`,
          `create table ${name}.grants (doc int)`,
          `insert into ${name}.docs values (${index}), (-1)`,
          `insert into ${name}.grants values (${index})`,
        );
    });
    const guarded = (options) => {
      const made = world.protect([{ fields: 'docs.*', where: 'id in (select doc from grants)' }], {
        schemas: [schemas.pattern],
        knex: { pool: POOL },
        ...options,
      });
      return { ...made, watch: watchCatalog(made.knex) };
    };
    const ONE_SCHEMA = { mariadb: { statements: 5, rows: 5 }, postgres: { statements: 1, rows: 2 } }[engine.kind];
    const each = (count) => ({ statements: count * ONE_SCHEMA.statements, rows: count * ONE_SCHEMA.rows });
    const OWN_ROWS = Array.from({ length: SCHEMAS }, (_, index) => [index]);

    it('are each read once, by concurrent first requests that drop none of the others', async () => {
      const { as, knex, estrela, watch } = guarded();
      await estrela.ready();
      watch.take();
      const round = () =>
        times(SCHEMAS, (index) => as(USER, knex('docs').withSchema(schemas.names[index]).pluck('id')));
      expect(await Promise.all([round(), round()])).to.eql([OWN_ROWS, OWN_ROWS]);
      // One of them has stood for all in ready().
      expect(watch.take()).to.eql(each(SCHEMAS - 1));
      expect(await round()).to.eql(OWN_ROWS);
      expect(watch.take()).to.eql(each(0));
    });

    const rotate = ({ as, knex, estrela }) =>
      times(SCHEMAS, (index) =>
        knex.transaction(async (trx) => {
          await estrela.unrestricted('tenant', () =>
            trx.raw(engine.kind === 'postgres' ? 'set local search_path = ??' : 'use ??', [schemas.names[index]]),
          );
          return as(USER, trx('docs').pluck('id'));
        }),
      );

    it('are not read again as search paths in rotation', async () => {
      const made = guarded();
      expect(await rotate(made)).to.eql(OWN_ROWS);
      expect(made.watch.take()).to.eql(each(SCHEMAS));
      expect(await rotate(made)).to.eql(OWN_ROWS);
      expect(made.watch.take()).to.eql(each(0));
    });

    it('are past limits.cacheSchemas, with the same answers', async () => {
      const made = guarded({ limits: { cacheSchemas: 3 } });
      expect([await rotate(made), await rotate(made)]).to.eql([OWN_ROWS, OWN_ROWS]);
      expect(made.watch.take().statements).to.be.above(each(1.9 * SCHEMAS).statements);
    });
  },
  engines.filter(({ kind }) => kind !== 'sqlite'),
);
