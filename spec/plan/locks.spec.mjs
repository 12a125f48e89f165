import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { rolledBack } from '../support/work.mjs';
import { rawRows, runAll, useWorld } from '../support/world.mjs';

const uuid = (id) => `00000000-0000-4000-8000-${String(id).padStart(12, '0')}`;

onEach(
  'the locks of a guarded statement',
  (engine) => {
    const { kind } = engine;
    const world = useWorld(engine, async (knex) => {
      await runAll(
        knex,
        'create table jobs (id int primary key, tenant int, state varchar(9), n int, code uuid unique, expires date)',
        'create index by_date on jobs (expires)',
        'create table runs (id int primary key, tenant int, job int unique)',
      );
      const ids = Array.from({ length: 400 }, (_, index) => index + 1);
      await knex('jobs').insert(
        ids.map((id) => ({
          id,
          tenant: 1 + (id % 2),
          state: 'queued',
          n: id,
          code: uuid(id),
          expires: id === 2 ? '2001-01-01' : id === 4 ? '2998-01-01' : '2999-01-01',
        })),
      );
      await knex('runs').insert(ids.map((id) => ({ id, tenant: 1 + (id % 2), job: id })));
      await knex.raw(kind === 'postgres' ? 'analyze' : 'analyze table jobs, runs');
    });
    const tenant = () =>
      world
        .protect([
          { fields: ['jobs.*', 'runs.*'], actions: ['read', 'update', 'delete'], where: 'tenant = :user.tenant' },
        ])
        .estrela.as({ user: { tenant: 1 } });

    /** The jobs that another transaction cannot have while this statement's is open. */
    const lockedBy = (sql, bindings) =>
      rolledBack(tenant(), async (trx) => {
        await trx.raw(sql, bindings);
        const free = await rolledBack(world.plain, (other) =>
          other('jobs').forUpdate().skipLocked().select('id', 'n', 'state'),
        );
        return Array.from({ length: 400 }, (_, index) => index + 1).filter((id) => !free.some((row) => row.id === id));
      });

    it('are those of one row, over a join with an expression that can fail', async () => {
      expect(
        await lockedBy(
          'select j.id from jobs j join runs r on r.job = j.id where r.id = 6 and exp(j.n * 2) > 0 for update',
        ),
      ).to.eql([6]);
    });

    it('are those of one row, in an update by a key that is no integer', async () => {
      expect(await lockedBy('update jobs set n = 0 where code = ?', [uuid(8)])).to.eql([8]);
    });

    for (const moment of [
      'now()',
      'current_date',
      kind === 'postgres' ? "now() - interval '1 day'" : 'last_day(now())',
    ]) {
      it(`are those of the expired rows, in a delete before ${moment}`, async () => {
        // InnoDB also holds the row at which the range ends.
        expect((await lockedBy(`delete from jobs where expires < ${moment}`)).filter((id) => id !== 4)).to.eql([2]);
      });
    }

    if (kind === 'postgres') {
      for (const more of ['', 'and n * 2 > 0']) {
        it(`give two workers a job each ${more}`, async () => {
          const claim = (trx) =>
            rawRows(
              trx,
              `update jobs set state = 'run' where id = (select id from jobs where state = 'queued' ${more} order by id limit 1 for update skip locked) returning id`,
            );
          const claimed = await rolledBack(tenant(), async (first) => [
            await claim(first),
            await rolledBack(tenant(), claim),
          ]);
          expect(claimed).to.eql([[{ id: 2 }], [{ id: 4 }]]);
        });
      }
    }
  },
  engines.filter(({ kind }) => kind !== 'sqlite'),
);
