/** The tables of the measure `rules`: 100 spaces, and ten times as many rows at each level below. */
import { times } from '../../../examples/shared/fixtures.mjs';

export const name = 'projects';
export const size = { comments: 100_000 };
export const policies = new URL('projects.yaml', import.meta.url);

export const SPACES = 100;
const parentOf = (id, count) => (id % count) + 1;

export function createTables(knex) {
  const level = (name, ...columns) =>
    knex.schema.createTable(name, (table) => {
      table.integer('id').primary();
      for (const column of columns) table.integer(column).notNullable().index();
      table.string('title').notNullable();
    });
  return [
    ['spaces', 'owner'],
    ['projects', 'space'],
    ['tasks', 'project', 'author', 'assignee', 'reviewer', 'team', 'cost'],
    ['comments', 'task'],
  ].reduce((made, table) => made.then(() => level(...table)), Promise.resolve());
}

export function fixture({ comments }) {
  const rows = (count, make) => times(count, (id) => ({ id, title: `Title ${id}`, ...make(id) }));
  const [projects, tasks] = [comments / 100, comments / 10];
  const someone = (id, step) => parentOf(Math.floor(id / step), SPACES);
  return {
    spaces: rows(SPACES, (id) => ({ owner: id })),
    projects: rows(projects, (id) => ({ space: parentOf(id, SPACES) })),
    tasks: rows(tasks, (id) => ({
      project: parentOf(id, projects),
      author: someone(id, 3),
      assignee: someone(id, 7),
      reviewer: someone(id, 11),
      team: someone(id, 13),
      cost: id,
    })),
    comments: rows(comments, (id) => ({ task: parentOf(id, tasks) })),
  };
}
