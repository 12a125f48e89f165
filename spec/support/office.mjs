import { times } from '../../examples/shared/fixtures.mjs';
import { useWorld } from './world.mjs';

/** Two organisations with projects, tasks and members. Rows 1 to 3 of projects and 1 to 4 of tasks are the first one's. */

export const [ADMIN, LEAD, MEMBER, OUTSIDER] = [
  { id: 1, org: 1, role: 'admin' },
  { id: 2, org: 1, role: 'staff' },
  { id: 3, org: 1, role: 'staff' },
  { id: 4, org: 2, role: 'admin' },
];

const named = (columns, rows) =>
  rows.map((row) => Object.fromEntries(columns.split(' ').map((name, index) => [name, row[index]])));

export const OFFICE = {
  plans: times(2, (id) => ({ id, name: `Plan ${id}` })),
  projects: named('id org_id lead_id is_public name budget', [
    [1, 1, 1, 1, 'Site', 100],
    [2, 1, 2, 0, 'Move', 200],
    [3, 1, 1, 0, 'Merger', 400],
    [4, 2, 4, 1, 'Furnace', 800],
  ]),
  members: named('project_id user_id org_id role', [
    [2, 2, 1, 'lead'],
    [2, 3, 1, 'helper'],
    [3, 1, 1, 'lead'],
  ]),
  tasks: named('id org_id project_id author_id title state', [
    [1, 1, 1, 3, 'Logo', 'open'],
    [2, 1, 2, 3, 'Boxes', 'closed'],
    [3, 1, 2, 2, 'Lease', 'open'],
    [4, 1, 3, 1, 'Bank', 'open'],
    [5, 2, 4, 4, 'Bricks', 'open'],
  ]),
};

export const BOUNDARY = { name: 'tenant', always: true, fields: '*', except: 'plans', where: 'org_id = :user.org' };
export const EVERYTHING = {
  name: 'everything',
  fields: '*',
  actions: ['read', 'insert', 'update', 'delete'],
  allow: true,
};
export const CONDITIONS = {
  'member_of(project)': ':project in (select project_id from members where user_id = :user.id)',
};
export const PROJECTS = {
  name: 'projects',
  fields: 'projects.*',
  anyOf: [{ when: { 'user.role': 'admin' } }, { where: 'is_public = 1' }, { where: ':member_of(id)' }],
};

/** Each test starts from the same rows. */
export function useOffice(engine) {
  const world = useWorld(engine, async (knex) => {
    if (engine.kind === 'sqlite') await knex.raw('pragma journal_mode = wal');
    await knex.schema
      .createTable('plans', (table) => {
        table.integer('id').primary();
        table.string('name');
      })
      .createTable('projects', (table) => {
        table.integer('id').primary();
        for (const column of ['org_id', 'lead_id', 'is_public']) table.integer(column);
        table.string('name').unique();
        table.integer('budget');
      })
      .createTable('members', (table) => {
        for (const column of ['project_id', 'user_id', 'org_id']) table.integer(column).notNullable();
        table.string('role');
        table.primary(['user_id', 'project_id']);
      })
      .createTable('tasks', (table) => {
        table.integer('id').primary();
        table.integer('org_id');
        table.integer('project_id').references('projects.id');
        table.integer('author_id');
        table.string('title').unique();
        table.string('state');
      });
  });
  beforeEach(async () => {
    for (const table of Object.keys(OFFICE).toReversed()) await world.plain(table).delete();
    for (const [table, rows] of Object.entries(OFFICE)) await world.plain(table).insert(rows);
  });
  /** `db(user, api)` is a bound Knex. */
  world.guard = (policies, options) => {
    const guarded = world.protect(policies, { conditions: CONDITIONS, ...options });
    return { ...guarded, db: (user, api) => guarded.estrela.as({ user, api }) };
  };
  return world;
}

export const idsOf = (builder) => builder.orderBy('id').pluck('id');
