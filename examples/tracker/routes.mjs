import { insertOne } from '../shared/database.mjs';
import { body, id, oneOf, text } from '../shared/input.mjs';
import { changed, found } from '../shared/outcomes.mjs';
import { STATES } from './data.mjs';

/**
 * No route looks at the user. What each gets, and which buttons, is decided in policies.yaml. Where the tables are
 * sharded, their primary keys have the column `shardKey` beside `id`.
 */
export function routes(app, knex, estrela, { shardKey } = {}) {
  /** Runs a select, and adds to each row which of these actions would reach it. */
  async function withActions(table, select, ...actions) {
    const rows = await (shardKey ? select.select(`${table}.${shardKey}`) : select);
    const permitted = await Promise.all(actions.map((action) => estrela.permitted(action, table, rows)));
    return rows.map((row) => ({ ...row, can: actions.filter((_, index) => permitted[index].includes(row)) }));
  }
  const authored = (table, ...columns) =>
    knex(table)
      .join('users', 'users.id', 'author_id')
      .select(`${table}.id`, ...columns, 'name as author')
      .orderBy(`${table}.id`);

  app.get('/org', async (req, res) => {
    res.json(await knex('orgs'));
  });

  app.get('/projects', async (req, res) => {
    res.json(
      await withActions(
        'projects',
        knex('projects').select('id', 'name', 'is_public', 'budget').orderBy('id'),
        'update',
      ),
    );
  });

  app.get('/projects/largest', async (req, res) => {
    res.json(await knex('projects').select('name', 'budget').whereNotNull('budget').orderBy('budget', 'desc'));
  });

  app.patch('/projects/:id', async (req, res) => {
    const project = id(req.params.id);
    changed(
      await knex('projects')
        .where({ id: project })
        .update(body(req, { name: text, budget: id }, [])),
      `project ${project}`,
    );
    res.json(found(await knex('projects').where({ id: project }).first('id', 'name', 'budget'), `project ${project}`));
  });

  app.get('/projects/:id/members', async (req, res) => {
    res.json(
      await knex('members')
        .join('users', 'id', 'user_id')
        .where({ project_id: id(req.params.id) })
        .select('id', 'name')
        .orderBy('id'),
    );
  });

  app.get('/projects/:id/tasks', async (req, res) => {
    const tasks = authored('tasks', 'title', 'state').where({ project_id: id(req.params.id) });
    res.json(await withActions('tasks', tasks, 'update', 'delete'));
  });

  app.post('/projects/:id/tasks', async (req, res) => {
    const task = { project_id: id(req.params.id), ...body(req, { title: text }) };
    res.status(201).json({ id: await insertOne(knex, 'tasks', task, 'id') });
  });

  app.patch('/tasks/:id', async (req, res) => {
    const task = id(req.params.id);
    changed(
      await knex('tasks')
        .where({ id: task })
        .update(body(req, { title: text, state: oneOf(STATES) }, [])),
      `task ${task}`,
    );
    res.json(await authored('tasks', 'title', 'state').where('tasks.id', task).first());
  });

  app.delete('/tasks/:id', async (req, res) => {
    const task = id(req.params.id);
    changed(await knex('tasks').where({ id: task }).delete(), `task ${task}`);
    res.json({ deleted: task });
  });

  app.get('/tasks/:id/comments', async (req, res) => {
    res.json(await authored('comments', 'body').where({ task_id: id(req.params.id) }));
  });

  app.post('/tasks/:id/comments', async (req, res) => {
    const comment = { task_id: id(req.params.id), ...body(req, { body: text }) };
    res.status(201).json({ id: await insertOne(knex, 'comments', comment, 'id') });
  });
}
