import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { page } from '../support/markdown.mjs';
import { MORE_CASES, MORE_SCHEMA } from '../support/work-cases.mjs';
import { observe, workOf } from '../support/work.mjs';
import { runAll, useWorld } from '../support/world.mjs';

const revive = (_, value) => (value?.type === 'Buffer' ? Buffer.from(value.data) : value);
const { policies, user, ...fixtures } = JSON.parse(page('spec/fixtures/cliffs.json'), revive);

/** `{o}` stands where one would write the filter of `o` by hand. */
function byHand(sql, given) {
  const [rest, bindings] = [[...given], []];
  const text = sql.replace(/\?|\{(\w+)\}/g, (_, name) => {
    if (name === undefined) return (bindings.push(rest.shift()), '?');
    const isDoc = /^d\d?$|^docs$/.test(name);
    bindings.push(isDoc ? user.id : user.tenant);
    return isDoc
      ? `and ${name}.project_id in (select project_id from members where user_id = ?)`
      : `and ${name}.tenant_id = ?`;
  });
  return [text, bindings];
}
const bare = (sql) => sql.replace(/\{\w+\}/g, '');

onEach(
  'the work of a guarded statement',
  (engine) => {
    const { schema, cases } = fixtures[engine.kind];
    const more = { postgres: ['places.*'], mariadb: ['kinds.*'], sqlite: [] }[engine.kind].map((fields) => ({
      ...policies[0],
      name: 'more',
      fields,
    }));
    const world = useWorld(engine);
    before(function () {
      this.timeout(300_000);
      return runAll(world.plain, ...schema, ...MORE_SCHEMA[engine.kind]);
    });

    for (const { name, sql, bindings = [], most = 2 } of [...cases, ...MORE_CASES[engine.kind]]) {
      it(`is that of the hand-written one: ${name ?? sql}`, async () => {
        const { estrela, decisions } = world.protect([...policies, ...more]);
        await estrela.ready();
        const ours = await observe(estrela.as({ user }), bare(sql), bindings);
        const theirs = await observe(world.plain, ...byHand(sql, bindings));
        const sent = ours.sent.at(-1);
        expect(ours.rows, sent.sql).to.eql(theirs.rows);
        const [actual, expected] = [
          await workOf(engine, world.plain, sent),
          await workOf(engine, world.plain, theirs.sent[0]),
        ];
        if (process.env.ESTRELA_SHOW_WORK && engine.kind !== 'sqlite')
          console.log((actual / expected).toFixed(2), actual, expected, sql);
        if (engine.kind === 'sqlite') expect(actual, sent.sql).to.eql(expected);
        else expect(actual, sent.sql).to.be.at.most(most * expected);
        expect(decisions.at(-1).unindexed).to.equal(undefined);
      });
    }
  },
  engines,
);
