import { once } from 'node:events';
import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { onEach } from '../support/engines.mjs';
import { failure, refusal, useWorld } from '../support/world.mjs';

const SIZE = 6000;
const OWN = { fields: 'items.*', where: 'owner = :user.id' };
const HIDE = { name: 'hide', phase: 'post', fields: 'items.label', needs: 'id' };
const ODD = Array.from({ length: SIZE / 2 }, (_, index) => 2 * index + 1);

onEach('streams', (engine) => {
  const world = useWorld(engine, async (plain) => {
    await plain.raw('create table items (id int primary key, owner int, label varchar(200))');
    await plain.batchInsert(
      'items',
      Array.from({ length: SIZE }, (_, index) => ({ id: index + 1, owner: (index + 1) % 2, label: 'x'.repeat(200) })),
      300,
    );
  });
  const single = { knex: { pool: { max: 1 }, acquireConnectionTimeout: 5000 } };
  const labels = (db) => db('items').select('label').orderBy('id');
  const expectUsable = async ({ knex, as }) => {
    expect(await as({ id: 1 }, knex('items').where('id', 1).pluck('id'))).to.eql([1]);
    // A catalog that a transaction has read for itself is read once more for all, in the background.
    for (let turn = 0; turn < 100 && knex.client.pool.numUsed() > 0; turn++) await sleep(10);
    expect(knex.client.pool.numUsed()).to.equal(0);
  };

  it('are filtered, and masked in batches', async () => {
    const batches = [];
    const handler = (rows) => (batches.push(rows.length), rows.forEach((row) => (row.label = row.id)));
    const guarded = world.protect([OWN, { ...HIDE, handler }], single);
    expect(await guarded.as({ id: 1 }, () => labels(guarded.knex).stream().toArray())).to.eql(
      ODD.map((label) => ({ label })),
    );
    expect(batches).to.eql(Array(6).fill(500));
    expect(guarded.decisions.map(({ outcome }) => outcome)).to.eql(['restricted']);
    await expectUsable(guarded);
  });

  it('pipe, take a callback, and work unrestricted', async () => {
    const { knex, as, estrela } = world.protect([OWN], single);
    let count = 0;
    await as({ id: 1 }, () =>
      finished(labels(knex).pipe(new Writable({ objectMode: true, write: (_, __, next) => next(void count++) }))),
    );
    await as({ id: 1 }, () => knex.raw('select id from items').stream((stream) => stream.on('data', () => count++)));
    expect(count).to.equal(SIZE);
    expect(await (await estrela.unrestricted('export', () => labels(knex).stream())).toArray()).to.have.length(SIZE);
  });

  it('wait for a slow consumer', async () => {
    let seen = 0;
    const guarded = world.protect([OWN, { ...HIDE, handler: (rows) => void (seen += rows.length) }], single);
    const stream = await guarded.as({ id: 1 }, () => labels(guarded.knex).stream());
    await once(stream, 'readable');
    await sleep(100);
    expect(seen).to.equal(500);
    expect(await stream.toArray()).to.have.length(SIZE / 2);
  });

  it("let a handler look things up, in the stream's transaction and on its one connection", async () => {
    const handler = async (rows, { db }) => {
      const { label } = await db('items').where('id', 2).first();
      for (const row of rows) row.label = `${label} ${row.id}`;
    };
    const guarded = world.protect([OWN, { ...HIDE, handler }], single);
    const trx = await guarded.knex.transaction();
    await guarded.estrela.unrestricted('set-up', () => trx('items').where('id', 2).update({ label: 'uncommitted' }));
    expect(await guarded.as({ id: 1 }, () => labels(trx).stream().toArray())).to.eql(
      ODD.map((id) => ({ label: `uncommitted ${id}` })),
    );
    await trx.rollback();
    await expectUsable(guarded);
  });

  it('let the consumer use the same transaction meanwhile', async () => {
    const { knex, as } = world.protect([{ ...OWN, actions: ['read', 'update'] }], single);
    const seen = [];
    await as({ id: 1 }, () =>
      knex.transaction(async (trx) => {
        for await (const { id } of trx('items').select('id').orderBy('id').stream()) {
          if (seen.push(id) % 1000 === 1) await trx('items').where({ id }).update({ owner: 1 });
        }
      }),
    );
    expect(seen).to.eql(ODD);
  });

  it("give a handler an empty result's one batch", async () => {
    const { knex, as } = world.protect([
      OWN,
      { ...HIDE, handler: (rows) => (rows.length > 0 ? rows : [{ label: 'none' }]) },
    ]);
    expect(await as({ id: 5 }, () => labels(knex).stream().toArray())).to.eql([{ label: 'none' }]);
  });

  it('emit in the context that started them', async () => {
    const { knex, as } = world.protect([OWN], engine.kind === 'sqlite' ? {} : { knex: { pool: { max: 2 } } });
    await Promise.all([1, 2].map(() => as({ id: 0 }, knex('items').first('id'))));
    const lookups = [];
    await as({ id: 1 }, () =>
      finished(
        knex('items')
          .where('id', '<', 6)
          .stream()
          .on('data', () =>
            lookups.push(
              knex('items')
                .min({ id: 'id' })
                .then(([row]) => row.id),
            ),
          ),
      ),
    );
    expect(await Promise.all(lookups)).to.eql([1, 1, 1]);
  });

  it('end with the error when refused or failing, and free the connection', async () => {
    let batches = 0;
    const handler = () => {
      if (++batches === 2) throw new Error('down');
    };
    const guarded = world.protect(
      [
        { ...OWN, actions: ['read', 'delete'] },
        { ...HIDE, handler },
      ],
      single,
    );
    const { knex, as } = guarded;
    await refusal(labels(knex).stream().toArray(), 'NO_CONTEXT');
    await refusal(
      as({ id: 1 }, () => labels(knex).where('label', 'x').stream().toArray()),
      'MASKED_USE',
    );
    await refusal(
      as({ id: 1 }, () => knex('items').del().stream().toArray()),
      'UNSUPPORTED_SQL',
      'streamed',
    );
    await refusal(
      as({ id: 1 }, () => labels(knex).stream().toArray()),
      'HANDLER_FAILED',
    );
    const error = await failure(
      as({ id: 987654 }, () => knex.raw('select id from items where abs(id, 2) = 1').stream().toArray()),
    );
    expect(`${error.message} ${error.sql}`).not.to.include('987654');
    await expectUsable(guarded);
  });

  it('free the connection when given up, early or at once', async () => {
    const guarded = world.protect([OWN], single);
    await guarded.as({ id: 1 }, async () => {
      for await (const row of labels(guarded.knex).stream()) if (row) break;
      labels(guarded.knex).stream().destroy();
    });
    await expectUsable(guarded);
  });
});
