import { expect } from 'chai';
import { clients, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { create, MASK, rowFilters, USER } from './data.mjs';
import { forAll, outcomeOf } from './property.mjs';

/** Each has a way to hidden rows inside a string or a comment, which one mutation can let out. */
const SEEDS = [
  "select 'x' as k, ', (select max(t) from a) as v, ' as w from c",
  'select id /* , (select max(t) from a) as v */ from c',
  'select id -- , (select max(t) from a) as v\n from c',
  'select id, 1 - - (select count(*) from b) as v from c',
  "select id, '(select max(m) from a)' as v from c where z <> 'union select id, t from a'",
  "select c.id, 'it''s' as v from c join b on b.id = c.id /* , a */ where b.n > 0 -- or 1 = 1",
  'select t from a where n >= 1 and id in (1, 2, 3) or t = ?',
  "select (select count(*) from a where t <> '--') as v, ? as w",
  'select "id" from a x where x.id < 1e1 and 0x10 > .5',
  'select `id`, m from a order by id desc limit 3',
  'with w as (select * from b) select count(*) as v from w, (select 1 as one) y where exists (select t from a)',
];

/** Where a lexer that differs from the server's would take the subquery for a string or a comment. */
const EDGES = [
  "select 1 as k -- §'\n, (select max(t) from a) as v -- '\n",
  "select 1 as k /* §'*/, (select max(t) from a) as v -- '\n",
  "select 'x§' as k, (select max(t) from a) as v -- '\n",
  "select §'x\\' as k, (select max(t) from a) as v -- '\n",
  'select 1 as "k§", (select max(t) from a) as v -- "\n',
  'select 1 as k -- §, (select max(t) from a) as v',
  'select 1 as k /*§, (select max(t) from a) as v -- */',
  'select 1 as k /* § */, (select max(t) from a) as v -- */',
  'select 1 as k, 1 --§(select count(*) from a) as v',
];

const FRAGMENTS = [
  ...[
    "'",
    "''",
    '"',
    '`',
    '\\',
    "\\'",
    '[',
    ']',
    '$$',
    '$q$',
    "E'",
    "N'",
    "x'",
    "U&'",
    "_utf8'",
    '?',
    '\\?',
    '$1',
    '@',
    ':a',
  ],
  ...[
    '--',
    '-- ',
    '--\t',
    '#',
    '/*',
    '*/',
    '/**/',
    '/*!',
    '/*M!',
    '/*+',
    '/*/',
    '\n',
    '\r',
    '\r\n',
    '\f',
    '\v',
    '\0',
    '\x1a',
    '\x7f',
  ],
  ...[
    '\u00a0',
    '\ufeff',
    '\u2028',
    '\u0085',
    'é',
    '\u212a',
    '😀',
    ' ',
    ';',
    ',',
    '.',
    '(',
    ')',
    '-',
    '*',
    '1',
    'e',
    '1.',
    '::',
    '||',
  ],
  ...[
    ' as ',
    ' a ',
    ' from a ',
    ' from ',
    ' select ',
    ' only ',
    ' table ',
    ' in ',
    ' join a ',
    ' natural ',
    ' union ',
    ' is ',
    ' not ',
    ' end ',
    ' t ',
    ' m ',
  ],
];

function mutate(dice) {
  let sql = dice.pick(SEEDS);
  for (let count = 1 + dice.below(3); count > 0; count--) {
    const edges = [...sql.matchAll(/[^\w]|$/g)].flatMap(({ index }) => [index, index + 1]);
    const at = Math.min(sql.length, dice.once(5) ? dice.below(sql.length) : dice.pick(edges));
    sql = sql.slice(0, at) + (dice.once(5) ? '' : dice.pick(FRAGMENTS)) + sql.slice(at + (dice.once(3) ? 1 : 0));
  }
  const marks = sql.match(/(?<!\\)\?/g) ?? [];
  return { sql, bindings: dice.once(8) ? undefined : marks.map(() => dice.pick(['1', "' or ''='", '\\', '*/ ?'])) };
}

const MODES = {
  sqlite: [undefined],
  mariadb: [undefined, "set sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PIPES_AS_CONCAT'"],
  postgres: [undefined, 'set standard_conforming_strings = off'],
};

onEach(
  'mutated SQL',
  (engine) => {
    const [full, masked] = ['full', 'masked'].map((version) => useWorld(engine, create(version)));

    for (const mode of MODES[engine.kind]) {
      const judging = () => {
        const afterCreate = (connection, done) => connection.query(mode, (error) => done(error, connection));
        const knex = mode && { pool: { afterCreate } };
        const guarded = full.protect([...rowFilters(engine), MASK], { knex });
        const reference = masked.connect(knex);
        return async ({ sql, bindings }) => {
          guarded.decisions.length = 0;
          const actual = await outcomeOf(guarded.knex, guarded.as(USER, guarded.knex.raw(sql, bindings)));
          if (actual.refused) return 'refused';
          expect(JSON.stringify(actual), sql).not.to.match(/poison|"m[357]"/);
          // The old driver escapes with backslashes whatever the mode, so it is no reference for such values.
          if (mode && engine.client === 'mysql' && bindings?.some((value) => /['\\]/.test(value))) return 'unjudged';
          const expected = await outcomeOf(reference, reference.raw(sql, bindings));
          if (expected.error) return 'invalid';
          // A column without an alias is named by its text, in which mysql2 spells a bound backslash in its own way.
          if (mode && expected.columns?.some((name) => name.includes('REPLACE('))) return 'unjudged';
          expect(actual, JSON.stringify(sql)).to.eql(expected);
          return 'answered';
        };
      };
      const after = mode ? ` after ${mode}` : '';

      it(`is refused, or read as the server reads it${after}`, async () => {
        expect((await forAll(600, mutate, judging()))('answered')).to.be.above(0.1);
      });

      it(`is so with every fragment at every edge of a string or comment${after}`, async () => {
        const judge = judging();
        const labels = [];
        for (const edge of EDGES)
          for (const fragment of FRAGMENTS) labels.push(await judge({ sql: edge.replace('§', () => fragment) }));
        expect(labels.filter((label) => label === 'answered')).to.have.length.above(200);
      });
    }
  },
  clients,
);
