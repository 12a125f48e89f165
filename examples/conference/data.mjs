import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { users: 1000, papers: 1000 };

const QUALITIES = ['Scalable', 'Verified', 'Private', 'Incremental', 'Energy-aware', 'Gradual'];
const SUBJECTS = ['query planning', 'type inference', 'consensus', 'garbage collection', 'access control'];
const SETTINGS = ['at the edge', 'for the web', 'in practice', 'revisited'];

export function createTables(knex) {
  return knex.schema
    .createTable('conference', (table) => {
      table.integer('id').primary();
      table.string('phase').notNullable();
    })
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
      table.string('email').notNullable();
      table.string('role').notNullable();
    })
    .createTable('papers', (table) => {
      table.integer('id').primary();
      table.string('title').notNullable();
      table.string('decision');
    })
    .createTable('authors', (table) => {
      table.integer('author').notNullable();
      table.integer('paper').notNullable();
      table.primary(['author', 'paper']);
    })
    .createTable('conflicts', (table) => {
      table.integer('member').notNullable();
      table.integer('paper').notNullable();
      table.primary(['member', 'paper']);
    });
}

export function fixture(size) {
  const { between, pick, others } = dice(4);
  // The committee is 25 of 1,000 users. It has the even ids from 2, which leaves an author at 3 whatever the size.
  const committee = times(Math.max(2, Math.round(size.users / 40)), (seat) => 2 * seat);
  const users = times(size.users, (id) => ({
    id,
    name: nameOf(id),
    email: `user${id}@example.org`,
    role: id === 1 ? 'chair' : committee.includes(id) ? 'pc' : 'author',
  }));
  const papers = times(size.papers, (id) => ({
    id,
    title: `${pick(QUALITIES)} ${pick(SUBJECTS)} ${pick(SETTINGS)}`,
    decision: between(1, 4) === 1 ? 'accepted' : 'rejected',
  }));
  const authors = papers.flatMap(({ id }) => {
    const first = ((id - 1) % size.users) + 1;
    return [first, ...others(2, size.users, first)].map((author) => ({ author, paper: id }));
  });
  const conflicts = papers.map(({ id }) => ({ member: committee[(id - 1) % committee.length], paper: id }));
  return { conference: [{ id: 1, phase: 'review' }], users, papers, authors, conflicts };
}
