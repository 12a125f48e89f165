import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { refusal, useWorld } from '../support/world.mjs';

const USER = { id: 1 };
const OWN = { fields: 'posts.*', actions: ['read', 'insert', 'update'], where: 'org = :user.id' };
const LONG = '0123456789abcdefghij';

onEach(
  'writes of text, blobs and JSON',
  (engine) => {
    const world = useWorld(engine, (knex) =>
      knex.schema.createTable('posts', (table) => {
        table.integer('id').primary();
        table.integer('org');
        table.text('body');
        table.binary('data');
        table.json('meta');
        table.string('title');
      }),
    );
    beforeEach(async () => {
      await world.plain('posts').delete();
      await world.plain('posts').insert([
        { id: 1, org: 1, body: 'mine mine', data: Buffer.from('old bytes'), meta: '{"old": true}' },
        { id: 2, org: 1, body: 'SECRET-SECRET', data: null, meta: '{"secret": 1}' },
      ]);
    });
    const stored = async (id, column) => {
      const { [column]: value } = await world.plain('posts').where({ id }).first(column);
      return column === 'meta' && typeof value === 'string' ? JSON.parse(value) : value;
    };

    for (const [column, value, expected = value] of [
      ['body', LONG],
      ['body', 'new'],
      ['data', Buffer.from(LONG)],
      ['meta', '{"a": [1, 2, 3, 4, 5, 6]}', { a: [1, 2, 3, 4, 5, 6] }],
    ])
      for (const merged of [undefined, [column]])
        it(`store ${value} in ${column}, in a merge of ${merged ?? 'all'}`, async () => {
          for (const policy of [OWN, { ...OWN, check: 'org + 0 = :user.id' }]) {
            const { knex, as } = world.protect([policy]);
            await as(
              USER,
              knex('posts')
                .insert({ id: 1, org: 1, [column]: value })
                .onConflict('id')
                .merge(merged),
            );
            expect(await stored(1, column)).to.eql(expected);
          }
        });

    it('keep a masked value out of the other columns of a merge', async () => {
      const { knex, as } = world.protect([OWN, { fields: 'posts.body', where: 'id = :user.id', otherwise: null }]);
      const given = knex.raw(engine.kind === 'mariadb' ? 'values(body)' : 'excluded.body');
      await as(
        USER,
        knex('posts').insert({ id: 2, org: 1, body: LONG }).onConflict('id').merge({ body: given, title: given }),
      );
      expect(await stored(2, 'title')).to.equal(LONG);
    });

    for (const column of ['meta', 'body'])
      it(`do not store a JSON mask that has been parsed and written again, in ${column}`, async () => {
        const mask = { fields: `posts.${column}`, where: 'id = :user.id', otherwise: `'{"hidden":\n true}'` };
        const { knex, as } = world.protect([OWN, mask]);
        const save = (value) =>
          as(
            USER,
            knex('posts')
              .where('id', 2)
              .update({ [column]: JSON.stringify(value) }),
          );
        const before = await stored(2, column);
        await refusal(save({ hidden: true }), 'WRITE_DENIED', 'would store the mask');
        expect(await stored(2, column)).to.eql(before);
        expect(await save({ hidden: false })).to.equal(1);
      });
  },
  engines,
);
