import { expect } from 'chai';
import createKnex from 'knex';
import { times } from '../../examples/shared/fixtures.mjs';
import { clients, engines, onEach } from '../support/engines.mjs';
import { failure, rawRows, refusal, runAll, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const OWN = { fields: 'notes.*', actions: ['read', 'insert', 'update'], where: 'owner = :user.id' };
const NOTES = [
  'create table notes (id int primary key, owner int, title varchar(20))',
  "insert into notes values (1, 1, 'word'), (2, 2, 'words'), (3, 1, 'other')",
];
const only = (kind, list = engines) => list.filter((engine) => engine.kind === kind);

onEach(
  "PostgreSQL's own constructs",
  (engine) => {
    const world = useWorld(engine, (knex) =>
      runAll(
        knex,
        ...NOTES,
        'create schema twin',
        'create view twin.notes as select * from notes where owner = 1',
        ...['pg_trgm', 'cube', 'earthdistance', 'intarray'].map((name) => `create extension ${name}`),
        "create function near(a int, b int) returns bool language sql as 'select abs(a - b) < 2'",
        'create operator <~~> (function = near, leftarg = int, rightarg = int)',
        "create function sort(text) returns text language sql as 'select min(title) from notes where id = 2'",
        'create type pair as (x int, y int)',
        'create table teams (id serial primary key, name text)',
        'create table members (team int, member int)',
        "create function enrol() returns trigger language plpgsql as $$ begin if new.name <> 'theirs' then insert into members values (new.id, 1); end if; return new; end $$",
        'create trigger enrol after insert on teams for each row execute function enrol()',
      ),
    );

    for (const [sql, functions] of [
      [
        `select n.title, j.title as given from json_populate_recordset(null::notes, '[{"id":1,"title":"a"},{"id":2}]') j join notes n using (id)`,
      ],
      [`select * from jsonb_populate_record(null::public."notes", '{"id":2}') where owner is null`],
      [
        'select id, r.* from notes, rows from (generate_series(1, id), unnest(array[title])) with ordinality as r (a, b) order by 1, 2',
      ],
      [`select key, generate_series from rows from (json_each('{"a":1}'), generate_series(1, 2))`],
      ['select id, rows from (select id, owner as rows from notes) x order by 1'],
      ["select (id || ' days 3 hours')::interval day to second(0)::text, id from notes order by id"],
      ['select id from notes where id operator(pg_catalog.+) 1 > 2 or id operator(=) 2'],
      ["select id, title <<<-> 'word' as far from notes where title operator(public.%) 'word'"],
      [
        'select point(id, 0) <@> point(0, 0) as miles, earth_distance(ll_to_earth(id, 0), ll_to_earth(0, 0)) from notes order by id',
      ],
      ['select id from notes where id <~~> 1', ['<~~>']],
      [
        'select show_trgm(title), public.icount(array[id]) from notes order by id',
        ['extension:pg_trgm', 'extension:intarray'],
      ],
    ])
      it(`read as on the visible rows: ${sql}`, async () => {
        const expected = await rawRows(world.connect({ searchPath: ['twin', 'public'] }), sql);
        expect(expected).to.not.eql([]);
        expect(await world.protect([OWN], { functions }).as(USER, sql)).to.eql(expected);
        if (functions) await refusal(world.protect([OWN]).as(USER, sql), 'UNSUPPORTED_SQL', 'under "functions"');
      });

    it("do not take a function of the application's for an extension's", async () => {
      const { as } = world.protect([OWN], { functions: ['extension:intarray'] });
      for (const call of ["sort('x'::text)", 'near(1, 2)', "show_trgm('x')"])
        await refusal(as(USER, `select ${call}`), 'UNSUPPORTED_SQL', 'under "functions"');
    });

    it('see a column of an outer table behind the alias of a function that returns records', async () => {
      const { as } = world.protect([{ fields: 'notes.id', allow: true }]);
      for (const from of [
        'unnest(array[row(1, 2)::pair]) title',
        'rows from (unnest(array[row(1, 2)::pair])) title',
        '(select * from unnest(array[row(1, 2)::pair]) title) x',
        '(select * from unnest(array[row(1, 2)::pair]) p union select 1, 2 as title) x limit 1',
      ]) {
        const sql = `select (select title from ${from}) as seen from notes order by id`;
        expect((await rawRows(world.plain, sql))[0]).to.eql({ seen: 'word' });
        expect(await as(USER, sql), sql).to.eql([]);
      }
      expect(
        await as(USER, 'select (select title from unnest(array[7]) as u (title)) as seen from notes where id = 1'),
      ).to.eql([{ seen: 7 }]);
    });

    it('let no unlisted function be called as a field of such an alias', async () => {
      await runAll(
        world.plain,
        "create function peek(pair) returns text language sql as 'select title from notes where id = 2'",
        "create table lists as select array['a'] as tags, array[row(1, 2)::pair] as pairs",
      );
      const { as } = world.protect([OWN, { fields: 'lists.*', allow: true }]);
      const direct = (array) => `select peek.peek from lists, unnest(${array}) peek`;
      for (const sql of [
        ...['array[row(1, 2)::pair]', 'pairs', 'lists.pairs::pair[]'].map(direct),
        'select peek.peek from (select peek.* from lists, unnest(pairs) peek) peek',
      ]) {
        expect(await rawRows(world.plain, sql)).to.eql([{ peek: 'words' }]);
        await refusal(as(USER, sql), 'UNSUPPORTED_SQL', 'would be a call');
      }
      for (const from of [
        'unnest(tags) t',
        'unnest(lists.tags) t',
        "unnest('{a}'::text[]) t",
        "unnest(array['a']) as t (t)",
      ])
        expect(await as(USER, `select t.t from lists, ${from}`), from).to.eql([{ t: 'a' }]);
    });

    it('mask the right column beside a function that returns records', async () => {
      const records = 'unnest(array[row(7, 8)::pair])';
      const handler = (rows) => rows.forEach((row) => (row.title = 'hidden'));
      for (const mask of [
        { phase: 'post', handler },
        { allow: false, otherwise: "'hidden'" },
      ]) {
        const { knex, as } = world.protect([OWN, { fields: 'notes.title', ...mask }]);
        const all = `select * from ${records} p, notes`;
        const queries = [
          `select (select title from ${records} title) from notes`,
          `select e from (${all}) x (a, b, c, d, e)`,
          `select title from (${all}) x (a, b, c, d, title)`,
          `select d from (select * from ${records} p, (select id, title, owner from notes) n) x (a, b, c, d)`,
          all,
        ];
        for (const query of [...queries.map((sql) => knex.raw(sql)), knex.raw(all).options({ rowMode: 'array' })]) {
          const { rows, code } = await as(USER, query).catch((error) => error);
          if (code) expect(code).to.be.oneOf(['UNSUPPORTED_SQL', 'MASKED_USE']);
          else
            expect(JSON.stringify(rows), String(query))
              .to.include('hidden')
              .and.not.match(/word|other/);
        }
      }
    });

    it('return a new row that an after-trigger makes readable, and no other', async () => {
      const { knex, as } = world.protect([
        { fields: 'teams.*', where: 'id in (select team from members where member = :user.id)' },
        { fields: 'teams.*', actions: ['insert'], allow: true },
      ]);
      const rows = await as(
        USER,
        knex('teams').insert([{ name: 'ours' }, { name: 'theirs' }, { name: 'too' }], ['id', 'name']),
      );
      expect(rows).to.eql([
        { id: 1, name: 'ours' },
        { id: 3, name: 'too' },
      ]);
    });
  },
  only('postgres'),
);

onEach(
  "MariaDB's own constructs",
  (engine) => {
    const world = useWorld(engine, (knex) => runAll(knex, ...NOTES));
    const stored = (id) => world.plain('notes').where({ id }).first('owner', 'title');

    it('check "insert … set", and give it defaults', async () => {
      const { knex, as } = world.protect([{ ...OWN, defaults: { owner: ':user.id' } }]);
      await as(USER, knex.raw('insert into notes set title = concat(?, 1 = 1), notes.id = ? + 1', ['x', 3]));
      expect(await stored(4)).to.eql({ owner: 1, title: 'x1' });
      await as(USER, knex.raw('insert notes set id = 5, title = (select max(title) from notes n) -- last'));
      expect(await stored(5)).to.eql({ owner: 1, title: 'x1' });
      await refusal(as(USER, knex.raw('insert into notes set id = 6, owner = 1 + ?', [1])), 'WRITE_DENIED');
      expect(await stored(6)).to.equal(undefined);
    });

    it('check a merge with value()', async () => {
      const { knex, as } = world.protect([OWN]);
      const merge = (id) =>
        as(
          USER,
          knex.raw(
            "insert into notes set id = ?, owner = 1, title = 'new' on duplicate key update title = value(title)",
            [id],
          ),
        );
      await merge(1);
      await refusal(merge(2), 'WRITE_DENIED');
      expect([await stored(1), await stored(2)]).to.eql([
        { owner: 1, title: 'new' },
        { owner: 2, title: 'words' },
      ]);
    });
  },
  only('mariadb', clients),
);

onEach('what Knex users rely on', (engine) => {
  const world = useWorld(engine, (knex) => runAll(knex, ...NOTES));
  const most = { postgres: 65_535, sqlite: 32_766 }[engine.kind];

  if (most)
    it('names the limit that the bindings of a policy push a statement over', async () => {
      const { knex, as } = world.protect([OWN]);
      const among = (db, count) =>
        db('notes')
          .whereIn(
            'id',
            times(count, (n) => n),
          )
          .orderBy('id')
          .pluck('id');
      expect(await among(world.plain, most)).to.eql([1, 2, 3]);
      await refusal(as(USER, among(knex, most)), 'LIMIT_EXCEEDED', `takes ${most}`);
      expect(await as(USER, among(knex, most - 1))).to.eql([1, 3]);
    });

  it('tells of a refusal by query-error, on the instance, once', async () => {
    const { knex, as } = world.protect([OWN]);
    const heard = [];
    knex.on('query-error', (error, { sql }) => heard.push([error, sql]));
    const errors = [
      await refusal(as(USER, 'drop table notes'), 'UNSUPPORTED_SQL'),
      await refusal(
        knex.transaction((trx) => trx.raw('select 1')),
        'NO_CONTEXT',
      ),
    ];
    expect(heard).to.eql([
      [errors[0], 'drop table notes'],
      [errors[1], 'select 1'],
    ]);
  });

  it('records a refusal as one though a listener of query-error throws', async () => {
    const { knex, as, decisions } = world.protect([OWN]);
    knex.on('query-error', () => {
      throw new Error('The listener is broken.');
    });
    await failure(as(USER, knex('notes').insert({ id: 9, owner: 2 })));
    expect(decisions.map(({ outcome, error }) => [outcome, error?.code])).to.eql([['refused', 'WRITE_DENIED']]);
  });

  it('points to unrestricted for a system catalog', async () => {
    const names = {
      sqlite: ['sqlite_master'],
      postgres: ['pg_class', 'pg_catalog.pg_class', 'information_schema.tables'],
      mariadb: ['information_schema.tables', 'mysql.user'],
    };
    for (const name of names[engine.kind])
      await refusal(world.protect([OWN]).as(USER, `select 1 from ${name}`), 'UNSUPPORTED_SQL', 'unrestricted()');
  });

  it("times out with Knex's own error while the policies load", async () => {
    const handler = () => {
      for (const end = performance.now() + 30; performance.now() < end;);
    };
    const { knex, as } = world.protect([{ fields: 'notes.*', handler }]);
    for (const timeout of [1, 20, 20])
      expect(await failure(as(USER, knex('notes').timeout(timeout)))).to.be.instanceOf(createKnex.KnexTimeoutError);
  });
});
