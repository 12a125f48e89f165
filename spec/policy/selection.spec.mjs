import { expect } from 'chai';
import { ANA, BEN, CAI, createCompany, firsts, OPEN_USERS, OWN_NOTES } from '../support/company.mjs';
import { onEach } from '../support/engines.mjs';
import { refusal, useWorld } from '../support/world.mjs';

const NAME_WITH_AGE = {
  name: 'name-with-age',
  together: ['users.name', 'users.age'],
  where: 'id = :user.id',
  unless: { 'user.dept': 'HR' },
};

onEach('policy selection', (engine) => {
  const world = useWorld(engine, createCompany);

  describe('rule 1: use', () => {
    const linking = {
      'the select list': 'select name, age from users',
      where: 'select name from users where age > 0',
      'order by': 'select name from users order by age',
      'group by': 'select name from users group by name, age',
      having: 'select name from users group by name having max(age) > 0',
      'a window': 'select name, rank() over (order by age) as r from users',
      'a join condition': 'select u.name from users u join payroll p on p.id = u.id and u.age > 0',
      'a subquery': 'select name from users where id in (select id from users where age > 0)',
      'a correlated subquery': 'select name from users where exists (select 1 from payroll where salary > age)',
      'a derived table': 'select n from (select name as n, age from users) d',
      'a CTE': 'with c as (select id from users where age > 0) select name from users join c on c.id = users.id',
      'a set operation': "select name from users union select 'x' from users where age < 0",
      using: 'select name from users join (select 50 as age union select 30) a using (age)',
      natural: 'select name from users natural join (select 50 as age union select 30) a',
      'a star': 'select name from (select * from users) d',
    };
    for (const [place, sql] of Object.entries(linking)) {
      it(`finds a column in ${place}`, async () => {
        const { as } = world.protect([OPEN_USERS, NAME_WITH_AGE, { fields: 'payroll.*', allow: true }]);
        expect(firsts(await as(BEN, sql))).to.eql(['Ben']);
      });
    }

    it('leaves columns that are used apart alone', async () => {
      const { as, knex } = world.protect([OPEN_USERS, NAME_WITH_AGE]);
      expect(await as(BEN, knex('users').orderBy('id').pluck('age'))).to.eql([30, 50, 47, 25]);
      expect(await as(BEN, knex('users').select('id as age', 'name').orderBy('age'))).to.have.length(4);
    });

    it('triggers only wildcards with count(*)', async () => {
      const counted = async (policies) => firsts(await world.protect(policies).as(BEN, 'select count(*) from notes'));
      expect(await counted([OWN_NOTES, { fields: 'notes.body', allow: false }])).to.eql([2]);
      expect(await counted([{ fields: ['notes.id', 'notes.owner'], allow: true }])).to.eql([0]);
    });

    it('takes a view for a table of its own', async () => {
      await world.plain.raw('create view titles as select id, title from notes');
      expect(await world.protect([OWN_NOTES]).as(BEN, 'select id from titles')).to.eql([]);
      expect(
        firsts(
          await world.protect([OWN_NOTES, { fields: 'titles.*', where: 'id > 3' }]).as(BEN, 'select id from titles'),
        ),
      ).to.eql([4]);
    });
  });

  describe('rule 2: all that trigger apply', () => {
    it('joins their filters with and, on every reference', async () => {
      const { as } = world.protect([OWN_NOTES, { fields: 'notes.body', where: "body <> '20'" }]);
      expect(await as(BEN, 'select a.id as x, b.id as y from notes a, notes b where a.body is not null')).to.eql([
        { x: 3, y: 3 },
      ]);
    });

    it("does not filter the tables of a policy's own condition", async () => {
      const { as } = world.protect([
        { fields: 'notes.*', where: 'id in (select note from shares where reader = :user.id)' },
        { fields: 'shares.*', allow: false },
      ]);
      expect(firsts(await as(BEN, 'select id from notes'))).to.eql([1]);
    });

    it('filters the table that a together across tables names', async () => {
      const across = { together: ['users.name', 'payroll.salary'], table: 'payroll', where: 'id = :user.id' };
      const { as } = world.protect([OPEN_USERS, { fields: 'payroll.*', allow: true }, across]);
      const rows = await as(
        BEN,
        'select p.salary, u.name from users u left join payroll p on p.id = u.id order by u.id',
      );
      expect(firsts(rows)).to.eql([null, 200, null, null]);
    });

    it('lets everything through when all of unless match', async () => {
      const { as } = world.protect([{ ...OWN_NOTES, unless: { 'user.dept': ['HR', 'Audit'], 'user.roles': 'lead' } }]);
      const seen = async (user) => (await as(user, 'select id from notes')).length;
      expect(await seen({ ...ANA, roles: ['x', 'lead'] })).to.equal(4);
      expect(await seen({ ...ANA, roles: ['x'] })).to.equal(1);
      expect(await seen(ANA)).to.equal(1);
      expect(await seen(null)).to.equal(0);
    });
  });

  describe('rule 3: default deny', () => {
    const NAMES = { fields: 'users.name', allow: true };

    it('empties the table, and warns once for each shape', async () => {
      const { as, knex, warnings, decisions } = world.protect([NAMES, OWN_NOTES]);
      expect(await as(BEN, knex('users').pluck('name'))).to.have.length(4);
      for (const ages of [
        [30, 50],
        [30, 47, 50],
      ])
        expect(await as(BEN, knex('users').whereIn('age', ages).pluck('name'))).to.eql([]);
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include('users.age');
      expect(decisions.at(-1)).to.deep.include({
        outcome: 'uncovered',
        uncovered: [{ action: 'read', table: 'users', column: 'age' }],
      });
      expect(await as(BEN, 'select u.name from notes n left join users u on u.id = n.owner')).to.eql([
        { name: null },
        { name: null },
      ]);
    });

    it("refuses under uncovered: 'error'", async () => {
      await refusal(
        world.protect([NAMES], { uncovered: 'error' }).as(BEN, 'select name, dept from users'),
        'UNCOVERED',
        'users.dept',
      );
    });

    it('does not count a post policy, or a together on another table, as cover', async () => {
      const post = { phase: 'post', fields: 'users.age', handler() {} };
      const across = { together: ['users.age', 'notes.id'], table: 'notes', allow: true };
      expect(await world.protect([post, across]).as(BEN, 'select age, notes.id from users, notes')).to.eql([]);
    });
  });

  describe('rule 4: API policies', () => {
    it('lift the general rules of their table and of no other', async () => {
      const { as, decisions } = world.protect([
        OPEN_USERS,
        NAME_WITH_AGE,
        OWN_NOTES,
        { name: 'emergency', apis: 'sos', fields: 'users.*', allow: true },
      ]);
      const sql = 'select u.name, u.age, n.title from users u left join notes n on n.owner = u.id order by u.id, n.id';
      expect((await as(CAI, sql, 'sos')).map((row) => row.title)).to.eql([null, null, 'c1', null]);
      expect(decisions[0].setAside.map(({ policy, by }) => [policy, by])).to.eql([
        ['open-users', 'emergency'],
        ['name-with-age', 'emergency'],
      ]);
      expect(await as(CAI, sql, 'other')).to.have.length(1);
    });

    it('reach only the columns that they name', async () => {
      const { as } = world.protect([OWN_NOTES, { apis: 'GET /titles', fields: 'notes.title', allow: true }]);
      expect(await as(BEN, 'select title from notes', 'get /titles')).to.have.length(4);
      expect(await as(BEN, 'select title, body from notes', 'GET /titles')).to.have.length(2);
      expect(firsts(await as(BEN, 'select count(*) from notes', 'GET /titles'))).to.eql([2]);
    });

    it('leave a together standing unless one of them names all of it', async () => {
      const halves = ['users.name', 'users.age'].map((fields) => ({ apis: 'x', fields, allow: true }));
      expect(
        await world.protect([NAME_WITH_AGE, ...halves]).as(BEN, 'select name, age from users', 'x'),
      ).to.have.length(1);
      const whole = { apis: 'x', fields: ['users.name', 'users.age'], allow: true };
      expect(await world.protect([NAME_WITH_AGE, whole]).as(BEN, 'select name, age from users', 'x')).to.have.length(4);
    });
  });

  describe('rule 5: aggregates', () => {
    const OWN_PAY = { name: 'own-pay', fields: 'payroll.*', where: 'id = :user.id' };
    const AVERAGE = { name: 'average', aggregate: ['avg(payroll.salary)'], by: ['payroll.team'], allow: true };
    const COUNTS = { aggregate: 'count(payroll.*)', by: 'team', minGroupSize: 3, allow: true };

    const cases = {
      'select avg(salary) from payroll': [400],
      "select avg(salary) from payroll where team = 'x'": [300],
      'select avg(salary), team from payroll group by team order by team': [300, 700],
      'select a from (select avg(salary) as a from payroll) d': [400],
      'select avg(salary) from payroll where id = 3': [null],
      'select avg(salary) from payroll group by salary': [200],
      'select avg(salary + 0) from payroll': [200],
      'select avg(distinct salary) from payroll': [200],
      'select avg(salary) over () from payroll': [200],
      'select avg(salary), max(salary) from payroll': [200],
      'select avg(salary), count(*) from payroll': [200],
      'select avg(salary) from (select salary from payroll) d': [200],
      'select avg(salary) from payroll having avg(salary) > (select min(salary) from payroll) - 1': [200],
      'select team from payroll': ['x'],
      'select team, (select count(*) from users) from payroll': ['x'],
    };
    for (const [sql, expected] of Object.entries(cases)) {
      it(sql, async () =>
        expect(firsts(await world.protect([OWN_PAY, AVERAGE, OPEN_USERS]).as(BEN, sql))).to.eql(expected),
      );
    }

    it('drops small groups, counting each row of the table once', async () => {
      const { as } = world.protect([COUNTS, OPEN_USERS]);
      expect(firsts(await as(BEN, 'select count(*), team from payroll group by team'))).to.eql([3]);
      expect(await as(BEN, "select count(*) from payroll where team = 'y'")).to.eql([]);
      expect(firsts(await as(BEN, 'select count(*), team from payroll cross join users group by team'))).to.eql([12]);
      expect(
        firsts(await as(BEN, 'select count(*) from payroll group by team having count(*) = 1 or count(*) = 3')),
      ).to.eql([3]);
      expect(firsts(await as(BEN, "select count(*), sum(case when team = 'y' then 1 else 0 end) from payroll"))).to.eql(
        [0],
      );
    });

    it('counts rows by a composite key', async () => {
      const sized = (minGroupSize) =>
        world
          .protect([{ aggregate: 'count(shares.*)', minGroupSize, allow: true }, OPEN_USERS])
          .as(BEN, 'select count(*) from shares, users');
      expect(firsts(await sized(2))).to.eql([8]);
      expect(await sized(3)).to.eql([]);
    });

    it('yields to an API policy, and leaves a together across tables standing', async () => {
      const api = { apis: 'x', fields: 'payroll.*', where: 'id < 3' };
      expect(firsts(await world.protect([AVERAGE, api]).as(BEN, 'select avg(salary) from payroll', 'x'))).to.eql([150]);
      const across = { together: ['payroll.salary', 'users.name'], table: 'payroll', where: 'id = 4' };
      expect(
        firsts(
          await world
            .protect([AVERAGE, across, OPEN_USERS])
            .as(BEN, "select avg(salary) from payroll, users where name = 'Ana'"),
        ),
      ).to.eql([700]);
    });
  });
});
