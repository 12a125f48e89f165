import { body, id, oneOf } from '../shared/input.mjs';
import { changed } from '../shared/outcomes.mjs';

/** Each route asks for everything. What a user gets is decided in policies.yaml. */
export function routes(app, knex) {
  app.get('/users', async (req, res) => {
    res.json(await knex('users').orderBy('id'));
  });

  app.get('/papers', async (req, res) => {
    res.json(await knex('papers').orderBy('id'));
  });

  app.get('/statistics', async (req, res) => {
    res.json(totals(await knex('papers').select('decision').count({ papers: '*' }).groupBy('decision')));
  });

  app.get('/phase', async (req, res) => {
    res.json(await knex('conference').first('phase'));
  });

  app.put('/phase', async (req, res) => {
    const change = body(req, { phase: oneOf(['submission', 'review', 'final']) });
    changed(await knex('conference').update(change), 'phase');
    res.json(change);
  });

  app.put('/papers/:id/decision', async (req, res) => {
    const [paper, change] = [id(req.params.id), body(req, { decision: oneOf(['accepted', 'rejected']) })];
    changed(await knex('papers').where({ id: paper }).update(change), `decision on paper ${paper}`);
    res.json({ id: paper, ...change });
  });
}

export function totals(groups) {
  if (groups.length === 0) return { submitted: null, accepted: null };
  const sum = (some) => some.reduce((total, { papers }) => total + Number(papers), 0);
  return { submitted: sum(groups), accepted: sum(groups.filter(({ decision }) => decision === 'accepted')) };
}
