import { createRequire } from 'node:module';
import { expect } from 'chai';
import { createCompany, EVERYTHING } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';

const { RULES } = createRequire(import.meta.url)('../../dist/sql/read/normalise.js');

/** For each normalisation, a statement that needs it, and the engine that has the construct. Each uses `age` and no other column. */
const EXAMPLES = {
  case: 'select case when age > 1 then 1 end from users',
  'case-branch': 'select case 1 when 2 then 3 else age end from users',
  'value-function': ['mariadb', 'insert into users (id) values (1) on duplicate key update id = value(id) + age'],
  'rows-from': ['postgres', 'select 1 from users, rows from (abs(1), generate_series(1, age)) as r (a, b)'],
  'qualified-operator': ['postgres', 'select 1 operator(pg_catalog.+) age from users'],
  'call-clause': 'select count(*) over (order by age) from users',
  'argument-keyword': ['postgres', "select substring('abc' from 1 for age) from users"],
  'argument-opening': ['postgres', 'select count(*) filter (where age > 1) from users'],
  'search-mode': ['mariadb', "select 1 from users where match (age) against ('x' in boolean mode)"],
  'position-in': ['postgres', "select position('1' in age::text) from users"],
  'cast-type': 'select cast(age as decimal(9, 2)) from users',
  'window-clause': 'select rank() over (partition by age order by age) from users',
  'window-frame': 'select count(*) over (order by age rows unbounded preceding) from users',
  'frame-offset': 'select count(*) over (order by age rows between 1 preceding and 2 following) from users',
  'write-verb': 'delete from users where age < 0',
  'write-keyword': 'update users set age = age + 1',
  returning: 'delete from users returning age',
  overriding: ['postgres', 'insert into users (age) overriding system value values (1) returning age'],
  'on-conflict': [
    'postgres',
    'insert into users (age) values (1) on conflict on constraint users_pkey do update set age = users.age',
  ],
  comma: 'select 1, age from users',
  select: 'select distinct age from users',
  with: 'with recursive c as (select age from users) select * from c',
  'values-list': ['postgres', 'select v.* from users u, lateral (values (u.age)) v'],
  'clause-keyword': 'select 1 from users where 1 = 1 group by age having 1 = 1 limit 1 offset 0',
  'order-by': 'select 1 from users order by age',
  alias: 'select u.age as name from users as u',
  'set-operation': 'select 1 union all select age from users',
  'sort-order': ['postgres', 'select 1 from users order by age desc nulls last'],
  'offset-rows': ['postgres', 'select age from users offset 2 rows'],
  fetch: ['postgres', 'select age from users fetch first row only'],
  locking: ['postgres', 'select age from users for update of users skip locked limit 1'],
  join: 'select 1 from (select 1 as one) d left outer join users on age = one',
  only: ['postgres', 'select age from only users'],
  lateral: ['postgres', 'select 1 from users, lateral (select age) x'],
  'index-hint': ['mariadb', 'select age from users use index (primary)'],
  'indexed-by': ['sqlite', 'select age from users not indexed'],
  'grouping-sets': ['postgres', 'select 1 from users group by grouping sets ((age), ())'],
  logical: 'select 1 from users where 1 between 0 and age and 1 = 1 or 1 = 2',
  is: 'select age is not null from users',
  'null-test': ['sqlite', 'select age notnull from users'],
  'word-operator': 'select 1 from users where 1 not in (age)',
  not: 'select 1 from users where not age > 1',
  binary: ['mariadb', 'select binary age from users'],
  collate: ['sqlite', 'select age collate nocase from users'],
  'postfix-cast': ['postgres', 'select age::double precision from users'],
  subscript: ['postgres', 'select (array[1])[age] from users'],
  slice: ['postgres', 'select (array[1])[1:age] from users'],
  field: ['postgres', 'select (json_each(to_json(age))).key from users'],
  interval: ['mariadb', 'select now() + interval age day from users'],
  'interval-unit': ['mariadb', 'select date_add(now(), interval age + 1 year) as day from users'],
  'symbol-operator': 'select -age * 2 from users',
  'typed-literal': ['postgres', "select timestamp with time zone '2020-01-01', age from users"],
  'array-literal': ['postgres', 'select array[[age]] from users'],
  'value-word': 'select current_date, null, age from users',
  literal: "select 1.5e3, 'name', age from users",
  bracket: 'select ((age)) from users',
  name: 'select users.age, abs(age) from users',
};

describe('the normalisations', () => {
  it('each have an example', () => expect(Object.keys(EXAMPLES)).to.have.members(Object.keys(RULES)));
});

onEach(
  'each normalisation keeps the columns in sight',
  (engine) => {
    const world = useWorld(engine, createCompany);
    for (const [rule, example] of Object.entries(EXAMPLES)) {
      const [kind, sql] = Array.isArray(example) ? example : [engine.kind, example];
      if (kind !== engine.kind) continue;
      it(rule, async () => {
        const { error, uses } = await world.protect([EVERYTHING]).estrela.explain({}, sql);
        expect(error).to.equal(undefined);
        expect(uses.filter(({ action }) => action === 'read')).to.eql([
          { action: 'read', table: 'users', column: 'age' },
        ]);
      });
    }
  },
  engines,
);
