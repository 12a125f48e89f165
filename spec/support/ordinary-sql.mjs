/** Statements as people write them, by construct and engine. Each returns rows, and other rows if the hidden ones count. */

const DOCS = [
  [1, 1, null, 'alpha report', 10, '{"tags": ["a", "b"], "n": 1}', '2024-01-05 10:00:00'],
  [2, 1, 1, 'beta report', 20, '{"tags": ["b"], "n": 2}', '2024-02-06 11:00:00'],
  [3, 2, 1, 'alpha secret', 30, '{"tags": ["c"], "n": 3}', '2024-03-07 12:00:00'],
  [4, 1, 2, "it's why?", 20, '{"tags": [], "n": 4}', '2024-03-08 13:00:00'],
  [5, 2, 2, 'beta secret', 50, '{"tags": ["a"], "n": 5}', '2024-05-09 14:00:00'],
];

export async function createDocs(knex, { kind }, owners) {
  const json = { postgres: 'jsonb', mariadb: 'text', sqlite: 'text' }[kind];
  await knex.raw(
    `create table docs (id int primary key, owner int, parent int, title varchar(50), score int, data ${json}, made ${kind === 'mariadb' ? 'datetime' : 'timestamp'})`,
  );
  await knex.raw('create index by_score on docs (score)');
  await knex.raw('create table tags (id int primary key, doc int, label varchar(20))');
  await knex.raw(
    kind === 'sqlite'
      ? 'create virtual table words using fts5(body, owner unindexed)'
      : 'create table words (body text, owner int)',
  );
  if (kind === 'mariadb') await knex.raw('create fulltext index by_body on words (body)');
  if (kind === 'mariadb') await knex.raw('alter table docs add column unseen int invisible default 7');
  for (const [id, owner, parent, title, score, data, made] of DOCS.filter((doc) => owners.includes(doc[1]))) {
    await knex('docs').insert({ id, owner, parent, title, score, data, made });
    await knex('tags').insert({ id, doc: id, label: `t${id % 2}` });
    await knex('words').insert({ body: title, owner });
  }
}

const bound = (sql, ...bindings) => ({ sql, bindings });

export const ORDINARY = {
  "Knex's builder": {
    all: [
      (db) => db('docs').where('id', 1).orWhere('id', 3).orWhereNot({ score: 10 }),
      (db) =>
        db('tags')
          .leftJoin('docs', (on) => on.on('docs.id', db.raw('tags.id + 1')).andOnVal('score', '>', 5))
          .select('tags.id', 'title'),
      (db) =>
        db('docs')
          .whereIn(
            ['id', 'score'],
            [
              [1, 10],
              [3, 30],
            ],
          )
          .whereNotBetween('score', [40, 60])
          .whereNotNull('title'),
      (db) => db('docs').distinct('score').orderBy('score', 'desc').offset(1),
      (db) =>
        db('docs').countDistinct('score as n').sumDistinct('score').min({ least: 'id' }).havingRaw('count(*) > ?', [0]),
      (db) =>
        db('docs')
          .select('id', db('tags').count().whereColumn('doc', '>=', 'docs.id').as('later'))
          .whereExists(db('tags').whereRaw('doc = docs.id')),
      (db) => db('docs').first('id').orderBy('id', 'desc').comment('a comment').hintComment('no_icp(docs)'),
      (db) => db('docs').select('id').rank('r', 'score', 'parent').unionAll(db('tags').select('id', 'doc')),
      (db) => db('docs').jsonExtract('data', '$.n', 'n').whereJsonPath('data', '$.n', '>', 1),
      (db) => db.with('w', ['k'], db('docs').select('id')).fromRaw('w, tags').whereRaw('?? = ??', ['k', 'doc']),
    ],
  },
  'window functions': {
    all: [
      'select id, sum(score) over (partition by parent order by id rows between 1 preceding and current row) as s from docs',
      'select id, lag(score, 1) over w as l, count(*) over (w) as r from docs window w as (order by id desc)',
      'select id, count(*) over (order by score range between unbounded preceding and 10 following), count(*) over () from docs',
    ],
    postgres: [
      'select percentile_cont(0.5) within group (order by score) from docs',
      'select sum(id) over (order by score groups 1 preceding exclude ties) from docs',
    ],
  },
  'recursive CTEs': {
    all: 'with recursive tree (id, depth) as (select id, 0 from docs where parent is null union all select d.id, depth + 1 from docs d join tree on d.parent = tree.id) select * from tree',
    postgres: 'with a as materialized (select id from docs), b as not materialized (select * from a) select * from b',
    sqlite: 'with b as (select * from a), a as (select id from docs) select * from b',
  },
  'lateral joins and table functions': {
    postgres: [
      'select d.id, x.* from docs d left join lateral (select id as next from docs where id > d.id order by id limit 1) x on true',
      "select id, t, n from docs, jsonb_array_elements_text(data -> 'tags') with ordinality as e (t, n)",
      'select id, e.key, value from docs cross join jsonb_each(data) e',
      'select g, count(id) from generate_series(1, 5) g left join docs on id = g group by g',
      bound('select id from docs join unnest(?::int[]) as wanted (id) using (id)', [1, 3]),
      "select * from (values (1, 'a'), (3, 'b')) as v (id, name) join docs using (id)",
      'select x.n from docs, jsonb_to_record(data) as x (n int)',
    ],
    sqlite: [
      "select docs.id, e.value from docs, json_each(docs.data, '$.tags') e",
      'select column1 from (values (1), (3)) join docs on id = column1',
    ],
    mariadb: "select id, t.tag from docs, json_table(data, '$.tags[*]' columns (tag varchar(9) path '$')) t",
  },
  'JSON operators': {
    postgres: [
      "select data ->> 'n', data #> '{tags,0}', data - 'n' from docs where data @> '{\"tags\": [\"a\"]}' or (data ->> 'n')::int > 3",
      "select id from docs where data -> 'tags' \\? 'a' or data \\?| array['x', 'y']",
      "select jsonb_agg(to_jsonb(d) order by id), json_build_object('n', count(*)) from docs d",
      "select data['n'], (jsonb_each(data)).key from docs",
    ],
    sqlite: "select data ->> '$.n', data -> 'tags' from docs where json_array_length(data, '$.tags') > 0",
    mariadb:
      "select json_value(data, '$.n'), json_arrayagg(id order by id) from docs where json_contains(data, '\"a\"', '$.tags') group by 1",
  },
  casts: {
    all: 'select cast(score as char(5)), cast(id as decimal(10, 2)) from docs',
    postgres: [
      'select score::text, id::double precision, made::timestamp(0) without time zone::date, array[id]::bigint[], -id::numeric(4, 1) from docs',
      "select id from docs where made > timestamp '2024-02-01' and made < date '2030-01-01' + interval '1' day",
    ],
    mariadb:
      "select convert(id, char), convert(title using utf8mb4), cast(score as unsigned integer), binary title from docs where made > date '2024-02-01'",
  },
  'aggregates with filter, order and grouping sets': {
    postgres: [
      "select count(*) filter (where score > 10), string_agg(distinct title, ', ' order by title) from docs",
      'select parent, score, grouping(parent), count(*) from docs group by rollup (parent, score)',
      'select parent, count(*) from docs group by grouping sets ((parent), ())',
      'select d.*, count(t.id) from docs d left join tags t on t.doc = d.id where 10 / d.score < 5 group by d.id',
    ],
    sqlite: "select count(*) filter (where score > 10), group_concat(title, '; ' order by id) from docs",
    mariadb: [
      "select group_concat(distinct title order by title desc separator '; ') from docs",
      'select score, count(*) as n from docs group by score with rollup having n > 0',
    ],
  },
  'distinct on, and the forms of limit': {
    all: 'select id from docs order by id desc limit 2 offset 1',
    postgres: [
      'select distinct on (score) score, id from docs order by score, id desc nulls last',
      'select id from docs order by id offset 1 row fetch next 2 rows only',
      'select id from docs order by id desc fetch first row only',
      '(select id from docs order by id desc limit 1) union all (select id from tags order by id limit 1) order by 1',
    ],
    mariadb: [
      'select sql_calc_found_rows distinct score from docs order by 1 limit 1, 2',
      'select 1 from dual where not exists (select 1 from docs where id = 3)',
    ],
    sqlite: 'select id from docs order by title collate nocase desc nulls first limit 1, 2',
  },
  'full-text search': {
    postgres: bound(
      "select body, ts_rank(to_tsvector('english', body), q) > 0 from words, to_tsquery('english', ?) q where to_tsvector('english', body) @@ q",
      'alpha',
    ),
    mariadb: [
      bound('select body from words where match (body) against (? in boolean mode)', '+alpha'),
      "select body from words join docs on title = body where match (body) against ('alpha' in natural language mode) and 10 / score > 0 order by score + 1",
    ],
    sqlite: [
      bound("select highlight(words, 0, '[', ']') from words where words match ? order by rank", 'alpha'),
      "select body from words join docs on title = body where body match 'alpha' and abs(score) > 0",
    ],
  },
  'index hints and system columns': {
    mariadb: [
      'select id from docs force index (by_score) where score > 0',
      'select d.id, unseen from tags t straight_join docs as d use index for join (primary) ignore key (by_score) on d.id = t.doc where exp(d.id) > 0',
    ],
    sqlite: [
      'select id from docs indexed by by_score where score > 0',
      'select d.id from tags t, docs d not indexed where d.rowid = 1 and abs(d.id) = t.doc',
    ],
    postgres: [
      'select id from only docs where ctid is not null',
      'select d.id from tags t full join only docs d on d.id = t.doc where d.tableoid > 0',
      'select a, docs.title from docs as docs (a, b)',
    ],
  },
  'locking clauses': {
    postgres: [
      'select id from docs order by id desc limit 1 for update skip locked',
      'select d.id from docs d, tags for no key update of d nowait for key share of tags limit 50',
    ],
    mariadb: [
      'select id from docs lock in share mode',
      'select id from docs order by id desc limit 1 for update skip locked',
      'select id from docs for update wait 1',
    ],
  },
  comments: {
    all: [
      '/* first */ select id -- , title\nfrom docs /* where id = 1 */ -- last',
      'select id from docs where id > 1 -- last\n;',
    ],
    mariadb: ['select id # , title\nfrom docs', 'select /*+ no_icp(`docs`) */ `id` from docs'],
    postgres: 'select id /* outer /* inner */ , title */ from docs',
  },
  'strings and dates': {
    all: [
      "select id from docs where title like '%a_%' escape '!' or title not like 'b%'",
      'select case score when 20 then \'x\' else title end as "end", id from docs',
      bound('select (select count(*) from docs where title <> ?), coalesce((select max(id) from tags), ?)', 'x', 0),
    ],
    postgres: [
      "select extract(year from made), substring(title from 1 for 2), trim(both 'a' from title), position('a' in title), overlay(title placing 'x' from 2) from docs",
      "select made at time zone 'utc', E'a\\'b', $q$it's$q$, make_interval(days => id), (array[id, score])[1:2], (array[id])[:1] from docs where title ~* '^A' or title similar to 'b%' or title ilike any (array['i%'])",
      "select id from docs where parent is distinct from 1 and id between symmetric 9 and 0 and (score > 0) is not unknown and title notnull and made < now() - interval '1 day'",
      bound('select id from docs where id = any (?) and id <> all (select doc from tags where doc > 3)', [1, 3]),
    ],
    mariadb: [
      "select date_add(made, interval id + 1 day), made - interval '1:2' hour_minute, timestampdiff(day, made, '2030-01-01'), extract(year_month from made), trim(leading 'a' from title) from docs",
      "select id div 2, id mod 2, if(parent <=> null, \"a\", _utf8mb4'b'), left(title, 2) as 'short', x'41' from docs where title regexp '^a' xor id = 4 && !(id = 9) || title sounds like 'beta'",
      "select id from docs where title = 'it\\'s why?'",
      bound(
        'select id from docs where id in (?) and (id, score) in (?)',
        [1, 2, 3],
        [
          [1, 10],
          [3, 30],
        ],
      ),
    ],
    sqlite:
      "select [id], strftime('%Y', made), title || '?', iif(parent isnull, true, false) from docs where title glob '*a*' and score == score and parent is not 7",
  },
  'words that are keywords elsewhere': {
    all: 'select id as year, score as date, parent as first, title as text from docs day order by year, date',
  },
};
