/** A small fixture whose expected results can be worked out by eye. */

export const USERS = [
  { id: 1, name: 'Ana', age: 30, address: '1 Elm St, Porto', dept: 'HR' },
  { id: 2, name: 'Ben', age: 50, address: '2 Oak St, Braga', dept: 'IT' },
  { id: 3, name: 'Cai', age: 47, address: '3 Fir St, Porto', dept: 'IT' },
  { id: 4, name: 'Dev', age: 25, address: '4 Ash St, Faro', dept: 'Ops' },
];
export const NOTES = [
  { id: 1, owner: 1, title: 'a1', body: '10' },
  { id: 2, owner: 2, title: 'b1', body: '20' },
  { id: 3, owner: 2, title: 'b2', body: '30' },
  { id: 4, owner: 3, title: 'c1', body: 'top secret' },
];
export const SHARES = [
  { note: 1, reader: 2 },
  { note: 4, reader: 1 },
];
export const PAYROLL = [
  { id: 1, team: 'x', salary: 100 },
  { id: 2, team: 'x', salary: 200 },
  { id: 3, team: 'x', salary: 600 },
  { id: 4, team: 'y', salary: 700 },
];
export const [ANA, BEN, CAI, DEV] = USERS;

export async function createCompany(knex) {
  await knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name');
      table.integer('age');
      table.string('address');
      table.string('dept');
    })
    .createTable('notes', (table) => {
      table.increments('id');
      table.integer('owner').index();
      table.string('title', 40).unique();
      table.string('body');
    })
    .createTable('shares', (table) => {
      table.integer('note').notNullable();
      table.integer('reader').notNullable();
      table.primary(['note', 'reader']);
    })
    .createTable('payroll', (table) => {
      table.integer('id').primary();
      table.string('team');
      table.integer('salary');
    });
  await resetCompany(knex);
}

export async function resetCompany(knex) {
  for (const [table, rows] of Object.entries({ users: USERS, notes: NOTES, shares: SHARES, payroll: PAYROLL })) {
    await knex(table).truncate();
    await knex(table).insert(table === 'notes' ? rows.map(({ owner, title, body }) => ({ owner, title, body })) : rows);
  }
}

export const OPEN_USERS = { name: 'open-users', fields: ['users.*'], allow: true };
export const OPEN_SHARES = { name: 'open-shares', fields: ['shares.*'], allow: true };
export const OWN_NOTES = { name: 'own-notes', fields: ['notes.*'], where: 'owner = :user.id' };
export const SHARED_NOTES = {
  name: 'shared-notes',
  fields: ['notes.*'],
  where: 'owner = :user.id or id in (select note from shares where reader = :user.id)',
};
export const EVERYTHING = {
  name: 'everything',
  fields: ['*'],
  actions: ['read', 'insert', 'update', 'delete'],
  allow: true,
};

export const cityOf = (address) => address.split(', ')[1];
export const CITY_ONLY = {
  name: 'city-only',
  phase: 'post',
  fields: ['users.address'],
  needs: ['id'],
  handler: (rows, { user }) => {
    for (const row of rows) if (row.id !== user?.id) row.address = cityOf(row.address);
  },
};

/** The first value of each row, as a number where it is one. */
export const firsts = (rows) =>
  rows
    .map((row) => Object.values(row)[0])
    .map((value) => (value === null || Number.isNaN(Number(value)) ? value : Number(value)));

/** The ids of the notes that a user owns, and of those that a Knex can read. */
export const ownNotes = (user) => NOTES.filter(({ owner }) => owner === user?.id).map(({ id }) => id);
export const noteIds = (db) => db('notes').orderBy('id').pluck('id');

/** Many turns, in which three users alternate. */
export const crowd = (size) => Array.from({ length: size }, (_, index) => [ANA, BEN, CAI][index % 3]);
