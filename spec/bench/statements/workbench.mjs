/** The tables and policies of the measures that no example covers. It is seeded as an example is. */
import { fileURLToPath } from 'node:url';
import { times } from '../../../examples/shared/fixtures.mjs';

export const name = 'workbench';
export const size = { notes: 100_000 };
export const generatedKeys = { notes: 'id' };

export const ownerOf = (id) => (id % 1000) + 1;
export const WIDTHS = [1, 10, 25, 50, 100];
export const wideColumns = (count) => times(count, (index) => `c${index}`);

export function createTables(knex) {
  return knex.schema
    .createTable('notes', (table) => {
      table.increments('id');
      table.integer('owner').notNullable();
      table.integer('team').notNullable().index();
      table.string('title').notNullable();
    })
    .createTable('replies', (table) => {
      table.increments('id');
      table.integer('note').notNullable();
      table.string('body').notNullable();
    })
    .createTable('wide', (table) => {
      table.integer('id').primary();
      for (const column of wideColumns(100)) table.integer(column).notNullable();
    });
}

export function fixture({ notes }) {
  return {
    notes: times(notes, (id) => ({ id, owner: ownerOf(id), team: id, title: `Note ${id}` })),
    replies: [],
    wide: [],
  };
}

/** Gives `wide` a row for each of the first notes. Only `c1` is ever a user's id, so on other rows every test is made. */
export async function fillWide(knex, rows) {
  const values = wideColumns(100).map((_, index) => `id + ${index * 10_000_000}`);
  await knex.raw(`insert into wide select id, ${values.join(', ')} from notes where id <= ?`, [rows]);
}

export function hideTitles(rows, { user }) {
  for (const row of rows) if (row.owner !== user.id) row.title = 'Hidden';
}

const NOTES = ['notes.*'];
const POLICIES = [
  { name: 'own-notes', actions: ['read', 'insert', 'update'], fields: NOTES, where: 'owner = :user.id' },
  {
    name: 'reply-to-own',
    actions: ['insert'],
    fields: ['replies.*'],
    where: 'exists (select 1 from notes where notes.id = replies.note and owner = :user.id)',
  },
  { name: 'team-notes', apis: ['teams'], fields: NOTES, where: 'team in (:user.teams)' },
  { name: 'list-all', apis: ['masked'], fields: NOTES, allow: true },
  {
    name: 'hide-titles',
    apis: ['masked'],
    phase: 'post',
    fields: ['notes.title'],
    needs: ['owner'],
    handler: `${fileURLToPath(import.meta.url)}#hideTitles`,
  },
  ...WIDTHS.map((width) => ({
    name: `wide-${width}`,
    apis: [`wide-${width}`],
    fields: ['wide.*'],
    where: wideColumns(width)
      .map((column) => `${column} = :user.id`)
      .join(' or '),
  })),
];

/** A registry of `count` policies. Those that pad it are on the measured table, where selection cannot pass them by. */
export function registry(count = POLICIES.length) {
  const padding = times(count - POLICIES.length, (index) => ({
    name: `other-${index}`,
    apis: [`other-${index}`],
    fields: NOTES,
    where: `team = ${index}`,
  }));
  return { version: 1, policies: [...POLICIES, ...padding] };
}
