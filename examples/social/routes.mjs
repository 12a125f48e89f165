import { id } from '../shared/input.mjs';

/** Each route asks for everything. What a user gets is decided in policies.yaml. */
export function routes(app, knex) {
  app.get('/posts', async (req, res) => {
    res.json(await knex('posts').orderBy('id'));
  });

  app.get('/profiles/:id', async (req, res) => {
    const author = id(req.params.id);
    const profile = await knex('users').where({ id: author }).first();
    res.json({ profile: profile ?? null, posts: await knex('posts').where({ author }).orderBy('id') });
  });

  app.put('/follows/:id', async (req, res) => {
    const follow = { follower: req.user?.id ?? null, followed: id(req.params.id) };
    await knex('follows').insert(follow).onConflict(['follower', 'followed']).ignore();
    res.json(follow);
  });

  app.delete('/follows/:id', async (req, res) => {
    const followed = id(req.params.id);
    res.json({ removed: await knex('follows').where({ followed }).delete() });
  });
}
