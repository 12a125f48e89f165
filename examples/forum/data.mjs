import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { users: 1000, topics: 1000 };
export const generatedKeys = { comments: 'id' };

const OPENINGS = ['Getting started with', 'Trouble with', 'Books on', 'A meet-up for', 'Second-hand gear for'];
const HOBBIES = ['sourdough', 'astronomy', 'beekeeping', 'bouldering', 'chess', 'pottery', 'sailing'];
const REMARKS = ['Thanks, that helped.', 'I have the same question.', 'Count me in.', 'Has anyone tried this?'];

export function createTables(knex) {
  return knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
    })
    .createTable('topics', (table) => {
      table.integer('id').primary();
      table.string('title').notNullable();
      table.integer('author').notNullable();
      table.boolean('is_private').notNullable();
    })
    .createTable('invitations', (table) => {
      table.integer('member').notNullable();
      table.integer('topic').notNullable();
      table.primary(['member', 'topic']);
    })
    .createTable('comments', (table) => {
      table.increments('id');
      table.integer('topic').notNullable().index();
      table.integer('author');
      table.string('body').notNullable();
    });
}

export function fixture(size) {
  const { between, pick, others } = dice(2);
  const users = times(size.users, (id) => ({ id, name: nameOf(id) }));
  const topics = times(size.topics, (id) => ({
    id,
    title: `${pick(OPENINGS)} ${pick(HOBBIES)}`,
    author: ((id - 1) % size.users) + 1,
    is_private: id % 4 === 2,
  }));
  // User 1 is invited to nothing, to show the forum as a newcomer finds it.
  const invitations = topics
    .filter((topic) => topic.is_private)
    .flatMap(({ id, author }) =>
      [...new Set([author, ...others(4, size.users)])].map((member) => ({ member, topic: id })),
    )
    .filter(({ member }) => member !== 1);
  const comments = topics
    .flatMap(({ id, author }) => times(between(1, 3), () => ({ topic: id, author, body: pick(REMARKS) })))
    .map((comment, index) => ({ id: index + 1, ...comment }));
  return { users, topics, invitations, comments };
}
