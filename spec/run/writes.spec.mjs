import { expect } from 'chai';
import {
  ANA,
  BEN,
  CITY_ONLY,
  createCompany,
  EVERYTHING,
  NOTES,
  OPEN_SHARES,
  OPEN_USERS,
  OWN_NOTES,
  resetCompany,
  SHARED_NOTES,
  SHARES,
  USERS,
} from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { failure, gistOf, refusal, useWorld } from '../support/world.mjs';

const WRITES = ['insert', 'update', 'delete'];
const WRITE_OWN = { name: 'write-own', actions: WRITES, fields: 'notes.*', where: 'owner = :user.id' };
/** The same rule in a form that only the database can judge. */
const WRITE_OWN_BY_LOOKUP = { ...WRITE_OWN, where: 'owner in (select id from users where name = :user.name)' };

onEach('write policies', (engine) => {
  const world = useWorld(engine, createCompany);
  beforeEach(() => resetCompany(world.plain));
  const stored = async (table = 'notes') => (await world.plain(table).orderByRaw('1, 2')).map((row) => ({ ...row }));
  const changed = (changes) => NOTES.map((note) => ({ ...note, ...changes[note.id] }));
  const returns = engine.kind !== 'mariadb';

  for (const [form, rule] of Object.entries({ 'a comparison': WRITE_OWN, 'a subquery': WRITE_OWN_BY_LOOKUP })) {
    describe(`under ${form}`, () => {
      const guarded = () => world.protect([SHARED_NOTES, OPEN_USERS, OPEN_SHARES, rule]);

      it('updates and deletes reach only permitted rows, and count them', async () => {
        const { as, knex } = guarded();
        expect(
          await as(BEN, knex('notes').where('id', 1).orWhere('id', 2).orWhere('id', 4).update({ body: 'x' })),
        ).to.equal(1);
        expect(
          await as(BEN, knex('notes').whereIn('id', knex('shares').select('note')).update({ body: 'y' })),
        ).to.equal(0);
        expect(await as(BEN, knex('notes').where('id', '>', 2).del())).to.equal(1);
        expect(await stored()).to.eql(changed({ 2: { body: 'x' } }).filter(({ id }) => id !== 3));
      });

      it('judges the row that an update leaves', async () => {
        const { as, knex } = guarded();
        await refusal(as(BEN, knex('notes').update({ owner: 3 })), 'WRITE_DENIED', '"write-own"');
        await refusal(as(BEN, knex('notes').increment('owner')), 'WRITE_DENIED');
        await refusal(as(BEN, knex('notes').update({ owner: null })), 'WRITE_DENIED');
        await refusal(as(BEN, knex('notes').update({ owner: knex.raw('id'), body: 'x' })), 'WRITE_DENIED');
        await refusal(as(BEN, knex('notes').update({ owner: 3, id: knex.raw('id + 100') })), 'WRITE_DENIED');
        expect(await stored()).to.eql(NOTES);
        expect(
          await as(BEN, knex('notes').update({ owner: knex.raw('owner * 1'), id: knex.raw('id + ?', [100]) })),
        ).to.equal(2);
        expect((await stored()).map(({ id }) => id)).to.eql([1, 4, 102, 103]);
      });

      it('inserts all rows or none', async () => {
        const { as, knex } = guarded();
        await refusal(
          as(
            BEN,
            knex('notes').insert([
              { owner: 2, title: 'n1' },
              { owner: 3, title: 'n2' },
            ]),
          ),
          'WRITE_DENIED',
        );
        await refusal(as(BEN, knex('notes').insert({ title: 'n1' })), 'WRITE_DENIED');
        await refusal(as(null, knex('notes').insert({ owner: 2 })), 'WRITE_DENIED');
        await refusal(
          as(BEN, () => knex.batchInsert('notes', [{ owner: 2 }, { owner: 2 }, { owner: 1 }], 2)),
          'WRITE_DENIED',
        );
        await refusal(as(BEN, 'insert into notes (owner, body) select owner, body from notes'), 'WRITE_DENIED');
        expect(await stored()).to.eql(NOTES);
        await as(BEN, 'insert into notes (owner, body) select 2, body from notes');
        expect((await stored()).slice(4).map(({ body }) => body)).to.have.members(['10', '20', '30']);
      });

      it('answers an insert as plain Knex does', async () => {
        const { as, knex } = guarded();
        const shape = (result) => (Array.isArray(result) ? result : [result.command, result.rowCount, result.rows]);
        const attempts = [
          { owner: 2 },
          [{ owner: 2 }, { owner: 2 }],
          [
            { id: 20, owner: 2 },
            { id: 30, owner: 2 },
          ],
          [
            { id: 40, owner: 2 },
            { id: 41, owner: 2, title: 'z' },
          ],
        ];
        const actual = [];
        for (const rows of attempts) actual.push(shape(await as(BEN, knex('notes').insert(rows))));
        await resetCompany(world.plain);
        for (const [index, rows] of attempts.entries())
          expect(actual[index]).to.eql(shape(await world.plain('notes').insert(rows)));
      });

      it("reports the database's own error as plain Knex does", async () => {
        const { as, knex } = guarded();
        for (const write of [
          (db) => db('notes').insert({ owner: 2, title: 'a1' }),
          (db) => db('notes').where('id', 2).update({ title: 'a1', owner: 2 }),
        ]) {
          const [ours, plain] = [await failure(as(BEN, write(knex))), await failure(write(world.plain))];
          expect([ours.code, gistOf(ours)]).to.eql([plain.code, gistOf(plain)]);
          if (engine.client !== 'mariadb') expect(ours.sql).to.equal(plain.sql);
        }
      });

      it('leaves the transaction usable after a denial', async () => {
        const { as, knex } = guarded();
        await as(BEN, () =>
          knex.transaction(async (trx) => {
            await trx('notes').where('id', 2).update({ body: 'before' });
            await refusal(trx('notes').update({ owner: 1, body: 'denied' }), 'WRITE_DENIED');
            await refusal(trx('notes').insert({ owner: 1 }), 'WRITE_DENIED');
            await refusal(trx('notes').insert({ id: 1, owner: 2 }).onConflict('id').merge(), 'WRITE_DENIED');
            await trx('notes').where('id', 3).update({ body: 'after' });
          }),
        );
        expect(await stored()).to.eql(changed({ 2: { body: 'before' }, 3: { body: 'after' } }));
      });

      it('does not let a commit overtake a check', async () => {
        const { as, knex } = guarded();
        await as(BEN, async () => {
          const trx = await knex.transaction();
          const denied = refusal(trx('notes').update({ owner: 1 }).then(), 'WRITE_DENIED');
          const allowed = trx('notes').insert({ id: 9, owner: 2 }).then();
          await new Promise(setImmediate);
          await Promise.all([trx.commit(), denied, allowed]);
        });
        expect(await stored()).to.eql([...NOTES, { id: 9, owner: 2, title: null, body: null }]);
      });

      it('merges onto own rows only', async () => {
        const { as, knex } = guarded();
        const upsert = (rows, ...merged) =>
          as(
            BEN,
            knex('notes')
              .insert(rows)
              .onConflict('id')
              .merge(...merged),
          );
        await refusal(
          upsert([
            { id: 8, owner: 2, body: 'x' },
            { id: 4, owner: 2, body: 'x' },
          ]),
          'WRITE_DENIED',
          'exists',
        );
        await refusal(upsert({ id: 2, owner: 3 }), 'WRITE_DENIED');
        await refusal(upsert({ id: 2, owner: 2 }, { owner: 3 }), 'WRITE_DENIED');
        await refusal(upsert({ id: 8, owner: 3 }), 'WRITE_DENIED');
        expect(await stored()).to.eql(NOTES);
        await upsert([
          { id: 2, owner: 2, body: 'x' },
          { id: 8, owner: 2, body: 'y' },
        ]);
        await as(
          BEN,
          knex('notes')
            .insert([
              { id: 4, owner: 2 },
              { id: 9, owner: 2 },
            ])
            .onConflict('id')
            .ignore(),
        );
        await refusal(as(BEN, knex('notes').insert({ id: 10, owner: 3 }).onConflict('id').ignore()), 'WRITE_DENIED');
        expect(await stored()).to.eql([
          ...changed({ 2: { body: 'x' } }),
          { id: 8, owner: 2, title: null, body: 'y' },
          { id: 9, owner: 2, title: null, body: null },
        ]);
      });

      if (engine.kind !== 'postgres') {
        it('replaces own rows only, by whichever key', async () => {
          const { as } = guarded();
          const replace = (values) => as(BEN, `replace into notes (id, owner, title) values ${values}`);
          for (const values of ["(4, 2, 'n')", "(2, 2, 'c1')", "(8, 2, 'a1')", "(2, 3, 'n')", "(8, 3, 'n')"])
            await refusal(replace(values), 'WRITE_DENIED');
          await failure(replace("(2 + 2, 2, 'n')"));
          expect(await stored()).to.eql(NOTES);
          await replace("(2, 2, 'b2'), (8, 2, 'n')");
          expect((await stored()).map(({ id, title }) => `${id}${title}`)).to.eql(['1a1', '2b2', '4c1', '8n']);
        });
      }

      it('joins, and reads the other table under its read policies', async () => {
        const { as, knex } = world.protect([
          SHARED_NOTES,
          { fields: 'payroll.*', where: 'salary < 500' },
          OPEN_USERS,
          rule,
        ]);
        const update =
          engine.kind === 'mariadb'
            ? knex('notes')
                .join('payroll', 'payroll.id', 'notes.id')
                .update({ 'notes.body': knex.ref('team'), owner: knex.raw('owner + 0') })
            : knex.raw('update notes set body = team, owner = owner + 0 from payroll where payroll.id = notes.id');
        await as(BEN, update);
        expect(await stored()).to.eql(changed({ 2: { body: 'x' } }));
        if (engine.kind === 'sqlite') return;
        expect(await as(BEN, knex('notes').join('payroll', 'payroll.id', 'notes.id').del())).to.equal(1);
        expect(await stored()).to.eql(NOTES.filter(({ id }) => id !== 2));
      });

      if (engine.kind === 'mariadb') {
        it('counts a limit among the permitted rows', async () => {
          const { as, knex } = guarded();
          expect(
            await as(
              BEN,
              knex('notes')
                .orderBy('id', 'desc')
                .limit(1)
                .update({ body: 'x', owner: knex.raw('owner + 0') }),
            ),
          ).to.equal(1);
          await as(BEN, 'delete from notes order by id limit 1');
          expect(await stored()).to.eql(changed({ 3: { body: 'x' } }).filter(({ id }) => id !== 2));
        });
      } else {
        it('writes through a CTE', async () => {
          const { as, knex } = guarded();
          expect(
            await as(
              BEN,
              knex
                .with('c', knex('users').select('id'))
                .from('notes')
                .whereIn('id', knex('c').select('id'))
                .update({ body: 'x' }),
            ),
          ).to.equal(2);
        });
      }

      if (engine.kind === 'postgres') {
        it('guards a write inside a CTE', async () => {
          const { as, knex } = guarded();
          await as(BEN, () =>
            knex.transaction(async (trx) => {
              await refusal(trx.raw('with w as (update notes set owner = 1) select 1'), 'WRITE_DENIED');
              await refusal(
                trx.raw('with w (a) as (insert into notes (owner) values (1) returning id) select 1'),
                'WRITE_DENIED',
              );
              const { rows } = await trx.raw(
                "with w as (update notes set body = 'x', owner = owner + 0 returning id, body) select * from w order by id",
              );
              expect(rows).to.eql([
                { id: 2, body: 'x' },
                { id: 3, body: 'x' },
              ]);
            }),
          );
          expect(await stored()).to.eql(changed({ 2: { body: 'x' }, 3: { body: 'x' } }));
        });
      }
    });
  }

  it('shows a subquery on the written table the rows as they were', async () => {
    const { knex, as } = world.protect([SHARED_NOTES, WRITE_OWN]);
    // Note 3 goes by what note 2 held before. The sum can overflow, so the subquery's table is fenced.
    const reached = () =>
      knex('notes').whereRaw("body = '20' or id + 0 in (select o.id + 1 from notes o where lower(o.body) = '20')");
    expect(await as(BEN, reached().update({ body: 'new' }))).to.equal(2);
    expect(await stored()).to.eql(changed({ 2: { body: 'new' }, 3: { body: 'new' } }));
    await resetCompany(world.plain);
    if (engine.kind === 'mariadb') {
      const joined = 'delete notes from notes join (select 1) one where id + 0 in (select o.id + 1 from notes o)';
      expect((await failure(as(BEN, knex.raw(joined)))).code).to.equal((await failure(world.plain.raw(joined))).code);
    }
    expect(await as(BEN, reached().delete())).to.equal(2);
    expect((await stored()).map(({ id }) => id)).to.eql([1, 4]);
  });

  it('holds column rules', async () => {
    const { as, knex } = world.protect([
      OPEN_USERS,
      { actions: 'update', fields: 'users.address', where: 'id = :user.id' },
    ]);
    await refusal(as(BEN, knex('users').update({ address: 'x', dept: 'HR' })), 'WRITE_DENIED', 'users.dept');
    await refusal(as(BEN, knex('users').del()), 'WRITE_DENIED', '"delete"');
    await refusal(as(BEN, knex('users').insert({ id: 9 })), 'WRITE_DENIED', '"insert"');
    expect(await as(BEN, knex('users').update({ address: 'x' }))).to.equal(1);
    expect(await stored('users')).to.eql(USERS.map((user) => (user.id === 2 ? { ...user, address: 'x' } : user)));
  });

  it('applies the read policies of the columns that a write reads, and only those', async () => {
    const { as, knex } = world.protect([OWN_NOTES, { actions: WRITES, fields: 'notes.*', allow: true }]);
    expect(await as(BEN, knex('notes').where('body', 'like', 'top%').del())).to.equal(0);
    expect(await as(BEN, knex('notes').update({ title: knex.ref('body') }))).to.equal(2);
    expect(await as(BEN, knex('notes').update({ body: 'x' }))).to.equal(4);
  });

  it('takes insert rules on one path of an upsert and update rules on the other', async () => {
    const { as, knex } = world.protect([
      { name: 'drafts', actions: 'insert', fields: 'notes.*', allow: true, check: "lower(body) = 'draft'" },
      {
        name: 'finals',
        actions: 'update',
        fields: 'notes.*',
        where: 'owner = :user.id',
        check: "lower(body) = 'final'",
      },
    ]);
    const upsert = (...rows) => as(BEN, knex('notes').insert(rows).onConflict('id').merge());
    await refusal(upsert({ id: 2, body: 'draft' }), 'WRITE_DENIED', '"finals"');
    await refusal(upsert({ id: 2, body: 'final' }, { id: 8, body: 'final' }), 'WRITE_DENIED', '"drafts"');
    await upsert({ id: 8, body: 'draft' }, { id: 2, body: 'final' }, { id: 9, body: 'draft' });
    expect((await stored()).map(({ body }) => body)).to.eql(['10', 'final', '30', 'top secret', 'draft', 'draft']);
  });

  it('lets a user who may only insert upsert a new row', async () => {
    const { as, knex } = world.protect([{ actions: 'insert', fields: 'notes.*', allow: true }]);
    await as(BEN, knex('notes').insert({ id: 8, body: 'x' }).onConflict('id').merge());
    await refusal(
      as(BEN, knex('notes').insert({ id: 8, body: 'y' }).onConflict('id').merge()),
      'WRITE_DENIED',
      'no policy allows "update"',
    );
    expect((await stored()).at(-1).body).to.equal('x');
  });

  it('does not let a row vouch for itself', async () => {
    const { as, knex } = world.protect([
      OPEN_SHARES,
      { actions: WRITES, fields: 'shares.*', where: 'note in (select note from shares where reader = :user.id)' },
    ]);
    await refusal(as(BEN, knex('shares').insert({ note: 4, reader: 2 })), 'WRITE_DENIED');
    await refusal(as(BEN, knex('shares').where('reader', 2).update({ note: 4 })), 'WRITE_DENIED');
    expect(await stored('shares')).to.eql(SHARES);
    await as(BEN, knex('shares').insert({ note: 1, reader: 3 }));
    expect(await stored('shares')).to.have.length(3);
  });

  it("takes a handler's condition as filter and as check", async () => {
    const { as, knex } = world.protect([
      {
        actions: WRITES,
        fields: 'notes.*',
        handler: async (query, { user, db }) =>
          query.whereIn('owner', await db('users').where('dept', user.dept).pluck('id')),
      },
    ]);
    await refusal(as(BEN, knex('notes').update({ owner: 1 })), 'WRITE_DENIED');
    await refusal(as(ANA, knex('notes').insert({ owner: 2 })), 'WRITE_DENIED');
    expect(await as(BEN, knex('notes').update({ owner: 3 }))).to.equal(3);
  });

  it('refuses to copy or test a masked column', async () => {
    const { as } = world.protect([EVERYTHING, CITY_ONLY]);
    for (const sql of [
      'update users set name = address',
      "delete from users where address like '1%'",
      'insert into notes (body) select address from users',
    ])
      await refusal(as(BEN, sql), 'MASKED_USE');
  });

  it('needs unrestricted for truncate and DDL', async () => {
    const { as, knex, estrela } = world.protect([EVERYTHING]);
    await refusal(as(BEN, knex('notes').truncate()), 'UNSUPPORTED_SQL', 'unrestricted');
    await refusal(as(BEN, knex.schema.dropTable('notes')), 'UNSUPPORTED_SQL', 'unrestricted');
    await refusal(
      as(
        BEN,
        knex.schema.alterTable('notes', (table) => table.dropColumn('body')),
      ),
      'UNSUPPORTED_SQL',
    );
    expect(await stored()).to.eql(NOTES);
    await estrela.unrestricted('reset', () => knex('notes').truncate());
    expect(await stored()).to.eql([]);
  });

  it('costs no extra round trip when all is allowed, or when the values settle the check', async () => {
    for (const policies of [[EVERYTHING], [OWN_NOTES, WRITE_OWN]]) {
      const { as, knex } = world.protect(policies, { knex: { pool: { max: 1 } } });
      await as(BEN, knex('notes').first('id'));
      const sent = [];
      knex.on('query', ({ sql }) => sent.push(sql));
      await as(BEN, knex('notes').insert([{ owner: 2 }, { owner: 2 }]));
      await as(BEN, knex('notes').where('id', 2).update({ body: 'x' }));
      await as(BEN, knex('notes').where('id', 2).update({ owner: 2 }));
      await as(BEN, knex('notes').where('id', '>', 3).del());
      expect(sent, sent.join('\n')).to.have.length(4);
    }
  });

  describe('returning', () => {
    it('shows only the rows that may be read', async () => {
      const { as } = world.protect([OWN_NOTES, { actions: WRITES, fields: 'notes.*', allow: true }]);
      expect(
        await as(BEN, "insert into notes (owner, title) values (3, 'theirs'), (2, 'mine') returning title"),
      ).to.eql([{ title: 'mine' }]);
      expect(await as(BEN, 'delete from notes returning title')).to.have.deep.members([
        { title: 'b1' },
        { title: 'b2' },
        { title: 'mine' },
      ]);
      expect((await stored()).map(({ title }) => title)).to.eql(['a1', 'c1', 'theirs']);
    });

    if (returns) {
      it('hides a row that an update has given away', async () => {
        const { as, knex } = world.protect([OWN_NOTES, { actions: WRITES, fields: 'notes.*', allow: true }]);
        expect(
          await as(
            BEN,
            knex('notes')
              .update({ owner: knex.ref('id') })
              .returning('*'),
          ),
        ).to.eql([NOTES[1]]);
        expect(await stored()).to.eql(changed({ 3: { owner: 3 } }));
      });
    }

    it('is masked, and a handler that fails undoes the write', async () => {
      expect(
        await world.protect([EVERYTHING, CITY_ONLY]).as(BEN, 'delete from users where id = 1 returning address as a'),
      ).to.eql([{ a: 'Porto' }]);
      if (returns) {
        const aliased = "update users as u set name = 'Dev' where u.id = 4 returning address";
        expect(await world.protect([EVERYTHING, CITY_ONLY]).as(BEN, aliased)).to.eql([{ address: 'Faro' }]);
      }
      const broken = world.protect([EVERYTHING, { ...CITY_ONLY, handler: () => Promise.reject(new Error('down')) }]);
      await refusal(broken.as(BEN, 'delete from users returning *'), 'HANDLER_FAILED');
      expect(await stored('users')).to.eql(USERS.slice(1));
    });
  });
});
