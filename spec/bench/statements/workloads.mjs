/**
 * Statements for the measures without HTTP. `input(turn, parameters)` makes the user and the arguments, outside the
 * timing. `bare` is the statement with no check, for Estrela and row-level security; `inline` has the check by hand.
 */
import { times } from '../../../examples/shared/fixtures.mjs';
import { invitedEvents } from '../http/inline-routes.mjs';
import { SPACES } from './projects.mjs';
import { ownerOf, wideColumns } from './workbench.mjs';

/** A note from all over the table, with its owner. */
function someNote(turn, { notes }) {
  const id = ((turn * 7919) % notes) + 1;
  return { id, user: { id: ownerOf(id) } };
}

const run = (turn, length) => times(length, (offset) => (turn % 100) + offset);
const newNote = (owner) => ({ owner, team: 0, title: 'New' });
const succeeded = () => true;

/** A write yields whether it was allowed. */
const allowed = (write) =>
  write.then(succeeded, (error) => {
    if (error.code === 'WRITE_DENIED') return false;
    throw error;
  });

/** What the drivers make of an `insert … select` that found no row. */
const insertedAny = (result) => (result.rowCount ?? result.changes ?? result[0].affectedRows) > 0;

const titleAmong = (titles) => (query) => titles.forEach((title) => query.orWhere({ title }));

const someone = (turn) => ({ id: (turn % SPACES) + 1, role: ['manager', 'reviewer', 'staff'][turn % 3] });

function commentsOf(knex, user) {
  const spaces = knex('spaces').where({ owner: user.id }).select('id');
  const projects = knex('projects').whereIn('space', spaces).select('id');
  return knex('comments').whereIn('task', knex('tasks').whereIn('project', projects).select('id'));
}

export const WORKLOADS = {
  lookup: {
    input: someNote,
    bare: (knex, { id }) => knex('notes').where({ id }).first(),
    inline: (knex, { id, user }) => knex('notes').where({ id, owner: user.id }).first(),
  },
  invited: {
    input: (turn, { users }) => ({ user: { id: ((turn * 7919) % users) + 1 } }),
    bare: (knex) => knex('events').orderBy('eid'),
    inline: (knex, { user }) => invitedEvents(knex, user),
  },
  wide: {
    input: (turn, { width }) => ({ user: { id: turn + 1 }, api: `wide-${width}`, columns: wideColumns(width) }),
    bare: (knex) => knex('wide').select('id'),
    inline: (knex, { user, columns }) =>
      columns.reduce((query, column) => query.orWhere(column, user.id), knex('wide').select('id')),
  },
  masked: {
    input: (turn, { length }) => ({ user: { id: turn + 1 }, api: 'masked', length }),
    bare: (knex, { length }) => knex('notes').where('id', '<=', length).orderBy('id'),
    async inline(knex, { user, length }) {
      const rows = await knex('notes').where('id', '<=', length).orderBy('id');
      for (const row of rows) if (row.owner !== user.id) row.title = 'Hidden';
      return rows;
    },
  },
  statementList: {
    input: (turn, { length }) => ({ user: { id: ownerOf((turn % 100) + 1) }, ids: run(turn, length) }),
    bare: (knex, { ids }) => knex('notes').whereIn('id', ids).orderBy('id'),
    inline: (knex, { ids, user }) => knex('notes').whereIn('id', ids).where({ owner: user.id }).orderBy('id'),
  },
  policyList: {
    input: (turn, { length }) => ({ user: { id: 1, teams: run(turn, length) }, api: 'teams' }),
    bare: (knex) => knex('notes').max({ last: 'id' }),
    inline: (knex, { user }) => knex('notes').whereIn('team', user.teams).max({ last: 'id' }),
  },
  chain: {
    input: (turn) => ({ user: someone(turn) }),
    bare: (knex) => knex('comments').orderBy('id'),
    inline: (knex, { user }) => commentsOf(knex, user).orderBy('id'),
  },
  chainByKey: {
    // Each level's parent is one further on, so this comment is the user's.
    input: (turn) => ({ user: someone(turn), id: (turn % SPACES) + SPACES - 2 }),
    bare: (knex, { id }) => knex('comments').where({ id }).first(),
    inline: (knex, { user, id }) => commentsOf(knex, user).where({ id }).first(),
  },
  roles: {
    input: (turn) => ({ user: someone(turn), api: 'roles' }),
    bare: (knex) => knex('tasks').orderBy('id'),
    inline(knex, { user: { id, role } }) {
      const own = { manager: [{ team: id }], reviewer: [{ reviewer: id }] }[role] ?? [];
      return [...own, { author: id }, { assignee: id }]
        .reduce((query, test) => query.orWhere(test), knex('tasks'))
        .orderBy('id');
    },
  },
  costs: {
    input: (turn) => ({ user: someone(turn), api: 'costs' }),
    bare: (knex) => knex('tasks').select('id', 'title', 'cost').orderBy('id'),
    inline: (knex, { user }) =>
      knex('tasks')
        .select('id', 'title', knex.raw('case when author = ? then cost end as cost', [user.id]))
        .orderBy('id'),
  },
  insertLiteral: {
    input: (turn) => ({ user: { id: ownerOf(turn) }, note: newNote(ownerOf(turn)) }),
    bare: (knex, { note }) => allowed(knex('notes').insert(note)),
    inline: (knex, { note, user }) => note.owner === user.id && knex('notes').insert(note).then(succeeded),
  },
  insertLookedUp: {
    input: someNote,
    bare: (knex, { id }) => allowed(knex('replies').insert({ note: id, body: 'Yes' })),
    inline: (knex, { id, user }) =>
      knex
        .raw('insert into replies (note, body) select id, ? from notes where id = ? and owner = ?', [
          'Yes',
          id,
          user.id,
        ])
        .then(insertedAny),
  },
  update: {
    input: someNote,
    // Each write has to change the row, or the sides that come later would have less to do.
    bare: (knex, { id }) =>
      knex('notes')
        .where({ id })
        .update({ title: String(performance.now()) }),
    inline: (knex, { id, user }) =>
      knex('notes')
        .where({ id, owner: user.id })
        .update({ title: String(performance.now()) }),
  },

  // The next three are a little shorter at each turn, so that their text is never one that has been seen.
  longList: {
    input: (turn, { length }) => ({ user: { id: 2 }, ids: run(0, length - turn) }),
    bare: (knex, { ids }) => knex('notes').whereIn('id', ids).max({ last: 'id' }),
    inline: (knex, { ids, user }) => knex('notes').whereIn('id', ids).where({ owner: user.id }).max({ last: 'id' }),
  },
  longCondition: {
    input: (turn, { length }) => ({ user: { id: ownerOf(2) }, titles: times(length - turn - 1, (id) => `Note ${id}`) }),
    bare: (knex, { titles }) => knex('notes').where({ id: 2 }).where(titleAmong(titles)),
    inline: (knex, { titles, user }) => knex('notes').where({ id: 2, owner: user.id }).where(titleAmong(titles)),
  },
  longInsert: {
    input: (turn, { length }) => ({ user: { id: 2 }, notes: times(Math.floor(length / 3) - turn, () => newNote(2)) }),
    bare: (knex, { notes }) => allowed(knex('notes').insert(notes)),
    inline: (knex, { notes, user }) =>
      notes.every(({ owner }) => owner === user.id) && knex('notes').insert(notes).then(succeeded),
  },
};
