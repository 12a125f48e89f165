import { expect } from 'chai';
import { engines } from '../support/engines.mjs';
import { startPostgres18 } from '../support/servers.mjs';
import { failure, runAll, useOwnServer } from '../support/world.mjs';
import { virtualColumnTests } from '../support/virtual-columns.mjs';

if (engines.some(({ kind }) => kind === 'postgres')) {
  describe('PostgreSQL 18', () => {
    const world = useOwnServer('pg', startPostgres18, (knex) =>
      runAll(
        knex,
        'create table people (email text, author int, ssn text)',
        "insert into people values (null, 1, '111')",
        'alter table people add constraint given not null email not valid',
        'create table posts (id int primary key, author int)',
        'insert into posts values (1, 1), (2, 2)',
      ),
    );

    it('masks a row that breaks a not-null constraint which was never validated', async () => {
      expect((await failure(world.plain('people').insert({}))).code).to.equal('23502');
      const { as } = world.protect([
        { fields: '*', allow: true },
        { phase: 'post', fields: 'people.ssn', handler: (rows) => rows.forEach((row) => (row.ssn = '***')) },
      ]);
      expect(await as({}, 'select email, ssn from posts left join people using (author) order by id')).to.eql([
        { email: null, ssn: '***' },
        { email: null, ssn: null },
      ]);
    });

    virtualColumnTests(world, 'cast(body as int)', [
      'select id from items i where to_jsonb(i) @> \'{"n": 5}\'',
      'select id from items i where row(i.*) is not null',
    ]);
  });
}
