import { expect } from 'chai';
import { create, rowFilters, USER } from '../oracles/data.mjs';
import { firsts } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { virtualColumnTests } from '../support/virtual-columns.mjs';
import { rawRows, refusal, runAll, useWorld } from '../support/world.mjs';

onEach('what an engine would get wrong', (engine) => {
  const [full, visible] = ['full', 'visible'].map((version) => useWorld(engine, create(version)));
  const guarded = (...more) => full.protect([...rowFilters(engine, ['read', 'update']), ...more]);

  if (engine.kind === 'sqlite') {
    const union = (join) =>
      `select id from a union all select c.id from c ${join} join b on b.id = c.id where b.id > 99`;
    for (const sql of [
      `select * from (${union('right')})`,
      `select * from (${union('full')}) where 0 <> 1`,
      `with w as (${union('right')}) select * from w`,
      `select * from (${union('right')} limit 50)`,
      `select * from (${union('right')} limit 50 offset 0)`,
    ]) {
      it(`the filter of an earlier branch holds in ${sql}`, async () => {
        expect(firsts(await guarded().as(USER, sql))).to.have.members([1, 2, 4, 6]);
      });
    }

    it("so does the statement's own condition, behind fences", async () => {
      const sql = `select 0 from (select m.t from a as m join "order" as r1 using (id) cross join b where exists (select 1 from a as r3 where json_extract(r1."two words", '$') > 1)
        union all select r4.t from b as r4 right join (a join b as r5 on a.id = r5.id and a.t is null) on r4.id = a.id where r4.t = r4.t) where 0 <> 1`;
      expect([await guarded().as(USER, sql), await rawRows(visible.plain, sql)]).to.eql([[], []]);
    });

    it('a view of that shape cannot be filtered', async () => {
      await runAll(full.plain, `create view joined as ${union('right')}`, 'create view above as select * from joined');
      const { as } = guarded({ fields: ['joined.*', 'above.*'], where: 'id = :user.id' });
      for (const view of ['joined', 'above'])
        await refusal(as(USER, `select * from ${view}`), 'UNSUPPORTED_SQL', 'left join');
    });

    virtualColumnTests(full, "json_extract(body, '$')");
  }

  if (engine.kind === 'mariadb') {
    const after = async (sql, policies = []) => {
      const { as, knex, estrela } = guarded(...policies);
      const trx = await knex.transaction();
      try {
        await as(USER, trx.raw(sql));
        return await estrela.unrestricted('inspection', () => trx('b').orderBy('id').pluck('t'));
      } finally {
        await trx.rollback();
      }
    };
    // The visible rows are 1, 2, 4 and 5, and each is to get its own id.
    const expecting = (...ids) =>
      ['1', '3', 'poison', '2', null, '{', '1'].map((t, index) => (ids.includes(index + 1) ? `row ${index + 1}` : t));
    const set = "set b.t = concat('row ', b.id)";

    it("a sorted update takes its values from each row itself, with a subquery on its table, a policy's or a join", async () => {
      const weeded = 'b.n in (select u.n from b as x cross join a as u where u.id between 1 and 4 or b.n = u.n)';
      expect(await after(`update b ${set} where ${weeded} order by id desc limit 1`)).to.eql(expecting(2));
      expect(
        await after(`update b ${set} where id < 5 order by rand()`, [
          { fields: 'b.*', actions: 'update', where: 'exists (select 1 from b)' },
        ]),
      ).to.eql(expecting(1, 2, 4));
      expect(await after(`update b join c on c.id = b.n ${set} order by c.z, b.id limit 1`)).to.eql(expecting(1));
    });

    it('a constant on the empty side of an outer join is null in an aggregate', async () => {
      const sql = `select max(m.k) as k from a left join (select '1' as k, r5.id from
        (select r1.id from b as r1 join b as r2 on r1.id = r2.id and r1.id in (0) join \`order\` o on r1.id = o.\`select\` where r1.id between 1 and 0) as r5
        cross join (select o.id as r7 from c join \`order\` o using (id) join a on c.id = a.id) as r8 where '1' like 'p%' or r5.id = 0) m
        on a.id = m.id join \`order\` o on a.id = o.id group by a.owner`;
      expect([await guarded().as(USER, sql), await rawRows(visible.plain, sql)]).to.eql([[{ k: null }], [{ k: null }]]);
    });

    it('a virtual column that fails on a hidden row raises no error as it is read', async () => {
      await runAll(
        full.plain,
        'create table items (id int primary key, n int, seen int)',
        'insert into items values (1, 1, 0), (2, 1000, 0)',
        'alter table items add v double as (exp(n)) virtual',
      );
      const { as, knex } = guarded({ fields: 'items.*', actions: ['read', 'update'], where: 'id + 0 = :user.id' });
      expect(await as(USER, knex('items').where('v', '<', 3).pluck('id'))).to.eql([1]);
      expect(await as(USER, knex('items').where('v', '<', 3).increment('seen'))).to.equal(1);
    });
  }

  if (engine.kind === 'postgres') {
    it('a full join without an equality works where PostgreSQL can reduce it unprotected', async () => {
      const sql = `select id from a where id in (select x.n from (select min(id) as n from b) x full join c on x.n = 1 where 100 / 1 > 30)`;
      expect([await guarded().as(USER, sql), await rawRows(visible.plain, sql)]).to.eql([[{ id: 1 }], [{ id: 1 }]]);
    });
  }
});
