/** Statements of the same families as those in `fixtures/cliffs.json`, on its tables. */

export const MORE_SCHEMA = {
  postgres: [
    'create index on items ((qty * price + id))',
    "create index on users ((substr(email, 1, 9) || '/' || name))",
    'create index on orders (extract(doy from created_at), (total % 1000))',
    'create table places (id int primary key, tenant_id int not null, spot point)',
    'insert into places select i, 1 + i % 2, point(i % 300, i / 300) from generate_series(1, 50000) s(i)',
    'create index on places using gist (spot)',
    'analyze',
  ],
  mariadb: [
    `create table kinds (id int primary key, tenant_id int not null, hits int, day date, clock time, stamp timestamp null, price decimal(9, 2),
      ratio double, born year, flags bit(16), address inet6, code char(8), key (day), key (clock), key (stamp), key (price), key (ratio),
      key (born), key (flags), key (address), key (code))`,
    `insert into kinds select seq, 1 + seq % 2, 0, date '2000-01-01' + interval seq day, sec_to_time(seq), from_unixtime(1000000000 + seq),
      seq / 4, seq / 2, if(seq < 9, 1999, 2000), seq, concat('::1:', hex(seq)), seq from seq_1_to_20000`,
    'analyze table kinds',
  ],
  sqlite: ['create index ix_line on items (abs(qty * price - id))', 'analyze'],
};

const cases = (...list) =>
  list.map((each) => (typeof each === 'string' ? { sql: each } : { sql: each[0], bindings: each.slice(1) }));

const EVERYWHERE = cases(
  ['select id from orders o where id in (abs(?), abs(?)) {o}', -2, -4],
  ['select id from orders o where (id = abs(?) or user_id = abs(?) + 1) {o}', -2, 3],
  'select id from orders o where id = 42 and abs(total) * 2 > 0 {o}',
  'select o.id, u.name from orders o left join users u on u.id = o.user_id and abs(u.logins + 1) > 0 {u} where o.id between 40 and 60 {o}',
  'select o.id from orders o left join users u on u.id = o.user_id {u} where o.id between 40 and 60 and coalesce(abs(u.logins), 0) = 0 {o}',
  'select u.id from orders o join users u on u.id = abs(o.user_id) + 2 where o.id between 40 and 60 {o} {u}',
  'select u.id from orders o left join users u on u.id = abs(o.user_id) + 2 {u} where o.id between 40 and 60 {o}',
  'select id from users u where id between 40 and 60 and not exists (select 1 from orders o where o.user_id = u.id and abs(o.total) * 2 > 190000 {o}) {u}',
  'select id from users u where id between 40 and 60 and exists (select 1 from orders o where o.id = abs(u.id) + 2 {o}) {u}',
  "select id from users u where id in (select user_id from orders o where ref = 'R42' and abs(total) * 2 > 0 {o}) {u}",
  'select id from orders o where id = (select max(id) from orders o2 where user_id = 42 and abs(total) * 2 > 0 {o2}) {o}',
  'select id from orders o where user_id = 42 and total > (select avg(total) * 1.1 from orders o2 where o2.user_id = o.user_id {o2}) {o}',
  'select * from (select * from orders o where 1 = 1 {o}) x where id = 42 and abs(total) * 2 > 0',
  'with l as (select id, order_id, abs(qty) * price line from items i where 1 = 1 {i}) select * from l where order_id = 199000 and line > 10',
  'select * from (select user_id, sum(total) s from orders o where 1 = 1 {o} group by user_id) x where user_id = 42 and abs(s) * 2 > 0',
  'select * from (select id, total n from orders o where 1 = 1 {o} union all select id, qty from items i where 1 = 1 {i}) x where id = 42 and abs(n) * 2 > 0',
  'select user_id, count(*) n from orders o where user_id between 40 and 60 {o} group by user_id having abs(user_id) * 2 > 90',
  'select abs(total) % 7 k, count(*) n from orders o join users u on u.id = o.user_id where u.id = 42 {o} {u} group by abs(total) % 7',
  `with recursive t (id, depth) as (select id, 0 from docs d where id = 40 {d}
    union all select d2.id, t.depth + 1 from t join docs d2 on d2.parent_id = t.id where t.depth < 20 {d2}) select * from t`,
  'select id from docs d where id = 40 and abs(author_id) * 2 > 0 {d}',
  'select id from docs d where project_id = 40 and abs(author_id) * 2 > 0 {d}',
  'select count(*) n from docs d where abs(author_id) * 2 > 20000 {d}',
  'select id from docs d where author_id = 82 {d} order by abs(id - 5000), id limit 3',
  'select d.id from docs d join users u on u.id = d.author_id where d.project_id = 40 and abs(u.logins + 1) * 2 > 0 {d} {u}',
  'select count(*) n from items i join orders o on o.id = i.order_id where abs(i.qty) * i.price > 480 {i} {o}',
  'update orders set total = total + 1 where id = 42 and abs(total) * 2 > 0 {orders}',
  [
    'delete from items where order_id in (select id from orders o where id = abs(?) and abs(total) * 2 > 0 {o}) {items}',
    -199000,
  ],
);

export const MORE_CASES = {
  postgres: [
    ...EVERYWHERE,
    ...cases(
      ['select id from users u where name like lower(?) {u}', 'NAME4242%'],
      ["select id from users u where name like replace(?, '*', '%') {u}", 'name4242*'],
      ["select id from users u where name like ? escape '!' {u}", 'name4242%'],
      ["select id from users u where name ~* ('ame4242' || ?) {u}", '2$'],
      ['select id from users u where name similar to ? {u}', 'name4242(0|2)'],
      ['select id from users u where name % ? and id < 100 {u}', 'name42'],
      ['select id from orders o where created_at > now() - make_interval(days => ?) {o}', 1],
      ["select id from orders o where meta @> jsonb_build_object('ext', ?::text) {o}", 'x42'],
      ['select id from orders o where cast(meta ->> ? as integer) = ? {o}', 'n', 42],
      ["select id from orders o where id = any (string_to_array(?, ',')::int[]) {o}", '2,4,6'],
      ["select id from docs d where to_tsvector('english', body) @@ to_tsquery('english', ? || ':*') {d}", 'topic4040'],
      'select id from items i where qty * price + id = 5000 {i}',
      "select id from users u where substr(email, 1, 9) || '/' || name = 'User42@ex/name42' {u}",
      'select id from orders o where extract(doy from created_at) = 40 and total % 1000 < 500 {o}',
      'select id from places p where 1 = 1 {p} order by spot <-> point(10.2, 20.1) limit 5',
      "select o.id from users u join orders o on o.user_id = u.id and o.created_at > u.created_at + interval '600 days' where u.id = 42 {u} {o}",
      'select o.id, t.tag from orders o, unnest(o.tags) t (tag) where o.user_id = 42 and substr(t.tag, 2)::int > 1 {o}',
      "update orders o set status = 'run' where id = (select id from orders o2 where status = 'queued' and total * 2 > 0 {o2} order by id limit 1 for update skip locked) {o} returning id",
    ),
  ],
  mariadb: [
    ...EVERYWHERE,
    // Here `abs` of an `int` cannot fail, and a power can. A filter's subquery is then asked once more for each row.
    ...EVERYWHERE.filter(({ sql }) => !/^delete|= abs\(\w\./.test(sql)).map(({ sql, bindings }) => ({
      sql: sql.replace(/abs\(([^()]*)\)/g, 'pow(abs($1), 1)'),
      bindings,
      most: sql.includes('{d}') ? 3 : 2,
    })),
    ...cases(
      ['select id from orders o where created_at > from_unixtime(unix_timestamp() - ? * 3600) {o}', 5],
      [
        'select count(*) n from (select id, id * 2 k from docs d where match (body) against (?) and id * 2 > 0 {d}) x',
        'topic40',
      ],
      ['update sessions set hits = 1 where id = ? {sessions}', '00000000-0000-4000-8000-000000000042'],
      ['update sessions set hits = 1 where flagged = ? {sessions}', true],
      ['update sessions set hits = 1 where token = unhex(?) {sessions}', '30303030303030303030303030303432'],
      ["delete from sessions where expires_at < date_format(now(), '%Y-%m-%d') {sessions}"],
      ['delete from sessions where expires_at < date_sub(now(), interval ? day) {sessions}', 5],
      ["update users set logins = 1 where name like concat(?, '%') {users}", 'name4242'],
      ['update orders set total = 1 where user_id = (select id from users u where name = ? {u}) {orders}', 'name42'],
      [
        'update orders o join users u on u.id = o.user_id set o.total = 1 where u.email = lower(?) {o} {u}',
        'User42@example.test',
      ],
      ...Object.entries({
        day: '2000-02-02',
        clock: '00:00:42',
        stamp: new Date(1_000_000_042_000),
        price: '10.50',
        ratio: 21,
        born: 1999,
        flags: 42,
        address: '::1:2a',
        code: '42',
      }).map(([column, value]) => [`update kinds set hits = 1 where ${column} = ? {kinds}`, value]),
    ),
  ],
  sqlite: [
    ...EVERYWHERE,
    ...cases(
      ["select id from orders o where meta ->> 'n' = ? {o}", 42],
      'select id from items i where abs(qty * price - id) = 5000 {i}',
      ["select id from orders o where ref = printf('R%d', ?) {o}", 42],
      ['select o.id from json_each(?) j join orders o on o.id = j.value where 1 = 1 {o}', '[2,4,6]'],
    ),
  ],
};
