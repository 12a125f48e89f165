import { insertOne } from '../shared/database.mjs';
import { body, id, text } from '../shared/input.mjs';
import { found } from '../shared/outcomes.mjs';

/** Each route asks for everything. What a user gets is decided in policies.yaml. */
export function routes(app, knex) {
  const topics = () =>
    knex('topics').join('users', 'users.id', 'author').select('topics.id', 'title', 'name as author');

  app.get('/topics', async (req, res) => {
    res.json(await topics().orderBy('topics.id'));
  });

  app.get('/topics/:id', async (req, res) => {
    const topic = id(req.params.id);
    res.json(found(await topics().where('topics.id', topic).first(), `topic ${topic}`));
  });

  app.get('/topics/:id/comments', async (req, res) => {
    const topic = id(req.params.id);
    res.json(await knex('comments').where({ topic }).orderBy('id'));
  });

  app.post('/topics/:id/comments', async (req, res) => {
    const comment = { topic: id(req.params.id), author: req.user?.id ?? null, ...body(req, { body: text }) };
    res.status(201).json({ id: await insertOne(knex, 'comments', comment, 'id'), ...comment });
  });
}
