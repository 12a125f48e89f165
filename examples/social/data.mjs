import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { users: 1000, posts: 2000 };

const DOINGS = ['Just back from', 'Dreaming of', 'Photos from', 'Any tips for', 'Rained out at'];
const PLACES = ['the coast', 'the night market', 'the old observatory', 'the marathon', 'the book fair'];

export function createTables(knex) {
  return knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
    })
    .createTable('follows', (table) => {
      table.increments('id');
      table.integer('follower');
      table.integer('followed').notNullable();
      table.unique(['follower', 'followed']);
    })
    .createTable('posts', (table) => {
      table.integer('id').primary();
      table.integer('author').notNullable().index();
      table.string('msg').notNullable();
    });
}

export function fixture(size) {
  const { between, pick } = dice(3);
  const users = times(size.users, (id) => ({ id, name: nameOf(id) }));
  // Each user follows the next 0 to 3.
  const follows = users.flatMap(({ id }) =>
    times(id % 4, (step) => ({ follower: id, followed: ((id + step - 1) % size.users) + 1 })),
  );
  // Everyone posts once, so that no profile is empty for want of posts. The rest fall at random.
  const posts = times(size.posts, (id) => ({
    id,
    author: id <= size.users ? id : between(1, size.users),
    msg: `${pick(DOINGS)} ${pick(PLACES)}`,
  }));
  return { users, follows, posts };
}
