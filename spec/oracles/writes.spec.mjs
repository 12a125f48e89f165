import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { rawRows, useWorld } from '../support/world.mjs';
import { conditionOf, create, rowFilters, rowsOf, secureNatively, TABLES, USER } from './data.mjs';
import { HazardWriter } from './hazards.mjs';
import { forAll, outcomeOf } from './property.mjs';
import { Writer } from './reads.mjs';

/** A write to `a` or `b`. What it sets depends only on its own row, so the order of rows cannot matter. */
function generateWrite(dice, engine, Kind = Writer) {
  const writer = new Kind(dice, engine);
  const { kind } = engine;
  const table = dice.pick(['a', 'a', 'b']);
  const guard = table === 'a' ? 'owner' : 'a_id';
  const own = {
    name: table,
    columns: Object.entries(TABLES[table]).map(([name, type]) => ({ name, type, tame: name === 'n' || name === 't' })),
  };
  const other = {
    name: 'j',
    columns: [
      { name: 'id', type: 'int' },
      { name: 'select', type: 'int' },
    ],
  };
  const where = (...relations) =>
    ` where ${writer.condition(Object.assign(writer.scope(relations, []), { qualified: true }), dice.below(3))}`;
  const guarded = () =>
    dice.run(
      () => writer.bind(table === 'a' ? 1 : null),
      () => (table === 'a' ? '1' : 'null'),
      () => writer.bind(dice.below(3)),
      () => `${dice.below(2)} + 1`,
    );
  const assignment = () =>
    dice.run(
      () => `n = ${writer.bind(1 + dice.below(4))}`,
      () => `${guard} = ${guarded()}`,
      () => `${guard} = ${table}.${dice.pick(['n', guard])}, t = '3'`,
      () => `id = ${table}.id + ${dice.pick([19, 100])}`,
    );
  const row = () =>
    `(${dice.run(
      () => writer.bind(20 + dice.below(3)),
      () => writer.bind(1 + dice.below(7)),
    )}, ${guarded()}, ${1 + dice.below(3)})`;
  const insert = () => `into ${table} (id, ${guard}, n) values ${dice.some(2, row).join(', ')}`;
  const proposed = (column) => `${column} = ${kind === 'mariadb' ? `values(${column})` : `excluded.${column}`}`;
  const merge = () =>
    dice.run(
      () => proposed('n'),
      () => `${proposed(guard)}, ${proposed('n')}`,
      () => `${guard} = ${guarded()}`,
      () => `n = ${table}.n + 1`,
    );
  const [joined, link] = [`${writer.quote('order')} as j`, `j.id = ${table}.n`];

  const [form, sql, model = sql] = dice.run(
    () => ['update', `update ${table} set ${assignment()}${dice.once(5) ? '' : where(own)}`],
    () => ['update', `update ${table} set ${assignment()}${where(own)}`],
    () => ['delete', `delete from ${table}${where(own)}`],
    () => ['insert', `insert ${insert()}`],
    // Without `returning`, the rows of a select that gives their keys cannot be checked.
    !engine.isMySql57 &&
      (() => [
        'insert',
        `insert into ${table} (id, ${guard}, n) select j.id + 19, ${dice.pick(['1', `j.${writer.quote('select')}`])}, 1 from ${joined}${where(other)}`,
      ]),
    () => [
      'upsert',
      `insert ${insert()} ${kind === 'mariadb' ? 'on duplicate key update' : 'on conflict (id) do update set'} ${merge()}`,
    ],
    () => ['ignore', kind === 'mariadb' ? `insert ignore ${insert()}` : `insert ${insert()} on conflict do nothing`],
    kind !== 'postgres' && (() => ['upsert', `replace ${insert()}`]),
    () => [
      'update',
      kind === 'mariadb'
        ? `update ${table} join ${joined} on ${link} set ${table}.${guard} = ${guarded()}${where(own, other)}`
        : `update ${table} set ${guard} = ${guarded()} from ${joined}${where(own, other).replace(' where ', ` where ${link} and (`)})`,
    ],
    kind === 'mariadb' &&
      (() => {
        const [update, rows] = [`update ${table} set ${assignment()}`, `${where(own)} order by id desc limit 2`];
        if (engine.isMySql57) return ['update', update + rows];
        // MariaDB can take a sorted update's values from the wrong row, so the model finds its rows first.
        return [
          'update',
          update + rows,
          `${update} where id in (select id from (select id from ${table}${rows}) found)`,
        ];
      }),
  );
  const write = { ...writer.finish(sql), table, form };
  return { ...write, model: { ...write, ...writer.finish(model) } };
}

/** Runs a write in a transaction that is rolled back, and returns its outcome and the table after it. */
async function attempt(knex, { sql, bindings, table }, { run = (write) => write, inspect = run, before } = {}) {
  const trx = await knex.transaction();
  try {
    if (before) await trx.raw(before);
    await trx.raw('savepoint attempt');
    const outcome = await outcomeOf(knex, run(trx.raw(sql, bindings)));
    // PostgreSQL's own errors abort the transaction. After a refusal it has to work as it is.
    if (outcome.error && knex.client.dialect === 'postgresql') await trx.raw('rollback to savepoint attempt');
    if (before) await trx.raw('reset role');
    return { ...outcome, after: (await inspect(trx(table).orderBy('id'))).map((row) => ({ ...row })) };
  } finally {
    await trx.rollback();
  }
}

onEach(
  'generated writes',
  (engine) => {
    const [full, visible] = ['full', 'visible'].map((version) => useWorld(engine, create(version)));
    const writes = (dice) => generateWrite(dice, engine);
    const sorted = (rows) => rows.toSorted((a, b) => a.id - b.id);
    const guardedly = () => {
      const { knex, as, estrela } = full.protect(rowFilters(engine, ['read', 'insert', 'update', 'delete']));
      return (write) =>
        attempt(knex, write, {
          run: (builder) => as(USER, builder),
          inspect: (builder) => estrela.unrestricted('inspection', () => builder),
        });
    };
    const passes = {
      a: (row) => row.owner === USER.id,
      b: (row) => [1, 2, 5, 20].includes(row.id) || row.a_id === null,
    };

    for (const [Kind, runs, title] of [
      [Writer, 400, ''],
      [HazardWriter, 200, ', wherever an expression that can fail stands'],
    ])
      it(`leave the hidden rows unchanged, and do what plain Knex does on a copy without them${title}`, async () => {
        const ours = guardedly();
        const share = await forAll(
          runs,
          (dice) => generateWrite(dice, engine, Kind),
          async (write) => {
            const { table, form } = write;
            const [actual, model] = await Promise.all([ours(write), attempt(visible.plain, write.model)]);
            const hidden = rowsOf('full', table).filter((row) => !passes[table](row));
            expect(
              actual.after.filter((row) => !passes[table](row)),
              'the hidden rows',
            ).to.eql(hidden);
            if (actual.refused ?? actual.error)
              expect(actual.after, 'after a failure').to.eql(sorted(rowsOf('full', table)));
            if (model.error) return 'invalid';
            if (actual.refused && actual.refused !== 'WRITE_DENIED') return 'refused';
            // On MariaDB a checked replace runs as a delete and an insert, so it cannot name one key twice.
            if (actual.error === 'ER_DUP_ENTRY' && /^replace.*\), \(/.test(write.sql)) return 'twice';
            // A key that a hidden row holds is taken, which the copy cannot know.
            if (model.after.some(({ id }) => hidden.some((row) => row.id === id))) return 'collides';
            if (!model.after.every(passes[table])) {
              expect(actual.refused, actual.message).to.equal('WRITE_DENIED');
              return 'denied';
            }
            // A proposed row is judged even if it is then ignored, or overwritten by the next one.
            if (actual.refused && (form === 'ignore' || (form === 'upsert' && write.sql.includes('), ('))))
              return 'proposed';
            expect(actual.message).to.equal(undefined);
            expect(actual.after.filter(passes[table])).to.eql(model.after);
            // MariaDB counts a replace by an identical row as one, where a delete and an insert are two.
            if (engine.kind === 'mariadb' && write.sql.startsWith('replace'))
              expect(actual.count).to.be.within(model.count, 2 * model.count);
            else expect(actual.count).to.equal(model.count);
            return 'written';
          },
        );
        expect(share('refused')).to.be.below(0.01);
        expect(share('written')).to.be.above(0.35);
        expect(share('denied')).to.be.above(0.1);
      });

    if (engine.kind === 'postgres') {
      it('agree with native USING and WITH CHECK', async () => {
        const role = await secureNatively(full.plain, engine);
        expect(await rawRows(full.plain, 'select 1 from pg_policies')).to.have.length(3);
        const ours = guardedly();
        const share = await forAll(400, writes, async (write) => {
          const native = await attempt(full.plain, write, { before: `set local role ${role}` });
          const actual = await ours(write);
          if (native.error !== '42501') {
            if (native.error)
              expect(actual.error ?? actual.refused, native.message).to.be.oneOf([native.error, 'WRITE_DENIED']);
            else expect(actual).to.eql(native);
            return native.error ? 'error' : 'written';
          }
          // PostgreSQL also holds the insert rules against a proposed row that is never inserted.
          if (write.form === 'upsert' || write.form === 'ignore') return actual.refused ? 'denied' : 'proposed';
          expect(actual.refused ?? actual.error, conditionOf(write.table, engine)).to.be.oneOf([
            'WRITE_DENIED',
            '23505',
          ]);
          return 'denied';
        });
        expect(share('written')).to.be.above(0.3);
        expect(share('denied')).to.be.above(0.15);
        expect(share('proposed')).to.be.below(0.06);
      });
    }
  },
  engines,
);
