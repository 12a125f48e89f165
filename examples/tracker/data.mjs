import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { orgs: 10 };
export const generatedKeys = { tasks: 'id', comments: 'id' };

const TRADES = ['Bakery', 'Foundry', 'Orchard', 'Press', 'Shipyard'];
const ROLES = ['admin', 'staff', 'staff', 'staff', 'finance'];
const PROJECTS = [
  { name: 'New website', is_public: true, lead: 2, team: [2, 3] },
  { name: 'Office move', is_public: false, lead: 2, team: [2, 3] },
  { name: 'Merger', is_public: false, lead: 1, team: [1] },
];
const CHORES = ['Draft the plan', 'Collect offers', 'Book the room', 'Write to the bank', 'Check the figures'];
const REMARKS = ['I will take this.', 'Done by Friday?', 'Waiting for an answer.'];
export const STATES = ['open', 'started', 'done'];

export function createTables(knex) {
  const pointer = (table, column, parent) =>
    table.integer(column).unsigned().notNullable().index().references(`${parent}.id`);
  const owned = (table) => {
    table.increments('id');
    pointer(table, 'org_id', 'orgs');
  };
  return knex.schema
    .createTable('orgs', (table) => {
      table.increments('id');
      table.string('name').notNullable();
    })
    .createTable('users', (table) => {
      owned(table);
      table.string('name').notNullable();
      table.string('role').notNullable();
    })
    .createTable('projects', (table) => {
      owned(table);
      table.string('name').notNullable();
      table.boolean('is_public').notNullable();
      pointer(table, 'lead_id', 'users');
      table.integer('budget').notNullable();
    })
    .createTable('members', (table) => {
      pointer(table, 'org_id', 'orgs');
      pointer(table, 'user_id', 'users');
      pointer(table, 'project_id', 'projects');
      table.primary(['user_id', 'project_id']);
    })
    .createTable('tasks', (table) => {
      owned(table);
      pointer(table, 'project_id', 'projects');
      pointer(table, 'author_id', 'users');
      table.string('title').notNullable();
      table.string('state').notNullable();
    })
    .createTable('comments', (table) => {
      owned(table);
      pointer(table, 'task_id', 'tasks').onDelete('cascade');
      pointer(table, 'author_id', 'users');
      table.string('body').notNullable();
    });
}

/** Every organisation has the same five people and three projects, with ids of its own. */
export function fixture(size) {
  const { between, pick } = dice(6);
  const numbered = (rows) => rows.map((row, index) => ({ id: index + 1, ...row }));
  const orgs = times(size.orgs, (id) => ({
    id,
    name: `${TRADES[(id - 1) % TRADES.length]} ${Math.ceil(id / TRADES.length)}`,
  }));
  const person = (org_id, place) => (org_id - 1) * ROLES.length + place;
  const users = orgs.flatMap(({ id: org_id }) =>
    ROLES.map((role, index) => ({
      id: person(org_id, index + 1),
      org_id,
      name: nameOf(person(org_id, index + 1)),
      role,
    })),
  );
  const projects = numbered(
    orgs.flatMap(({ id: org_id }) =>
      PROJECTS.map(({ name, is_public, lead }) => ({
        org_id,
        name,
        is_public,
        lead_id: person(org_id, lead),
        budget: 1000 * between(5, 90),
      })),
    ),
  );
  const teamOf = ({ id, org_id }) => PROJECTS[(id - 1) % PROJECTS.length].team.map((place) => person(org_id, place));
  const members = projects.flatMap((project) =>
    teamOf(project).map((user_id) => ({ org_id: project.org_id, user_id, project_id: project.id })),
  );
  const tasks = numbered(
    projects.flatMap((project) =>
      times(4, (place) => ({
        org_id: project.org_id,
        project_id: project.id,
        author_id: teamOf(project).at(-(place % 2)),
        title: CHORES[(project.id + place) % CHORES.length],
        state: STATES[(place - 1) % STATES.length],
      })),
    ),
  );
  const comments = numbered(
    tasks.map(({ id, org_id, author_id }) => ({ org_id, task_id: id, author_id, body: pick(REMARKS) })),
  );
  return { orgs, users, projects, members, tasks, comments };
}
