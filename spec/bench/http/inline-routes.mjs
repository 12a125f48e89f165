/**
 * The baseline: the measured routes of each example, with their access checks written by hand. Each takes the
 * short cuts that knowing its own query allows, such as answering without the database or masking in the SQL.
 */
import { totals } from '../../../examples/conference/routes.mjs';
import { cityOf } from '../../../examples/intranet/handlers.mjs';
import { id, text } from '../../../examples/shared/input.mjs';
import { found } from '../../../examples/shared/outcomes.mjs';

export function intranet(app, knex) {
  app.get('/address-book', async ({ user }, res) => {
    const [rows, friends] = await Promise.all([
      knex('users').select('id', 'name', 'address').orderBy('id'),
      user ? knex('friends').where({ empid: user.id }).pluck('friendid') : [],
    ]);
    const close = new Set([user?.id, ...friends]);
    res.json(rows.map(({ id, name, address }) => ({ name, address: close.has(id) ? address : cityOf(address) })));
  });

  app.get('/birthdays', async ({ user }, res) => {
    if (!user) return res.json([]);
    res.json(
      await knex('users')
        .join('friends', 'friendid', 'id')
        .where({ empid: user.id })
        .select('name', 'age')
        .orderBy('friendid'),
    );
  });

  app.get('/personnel-files', async ({ user }, res) => {
    if (!user) return res.json([]);
    res.json(await (user.dept === 'HR' ? knex('users').orderBy('id') : knex('users').where({ id: user.id })));
  });

  app.get('/payroll/average', async ({ user }, res) => {
    if (!user) return res.json({ average: null });
    const manages = await knex('payroll').where({ mgid: user.id }).first('id');
    const query = knex('payroll').avg({ average: 'salary' }).first();
    if (!manages) query.whereNotIn('id', knex('payroll').whereNotNull('mgid').select('mgid'));
    res.json({ average: Math.round((await query).average) });
  });

  app.get('/events', async ({ user }, res) => {
    res.json(user ? await invitedEvents(knex, user) : []);
  });

  app.get('/events/at/:location', async ({ user, params }, res) => {
    const location = text(params.location, 'The location');
    const [rows, invited] = await Promise.all([
      knex('events').where({ location }).orderBy('eid'),
      user ? knex('invitees').where({ empid: user.id }).pluck('eid') : [],
    ]);
    const open = new Set(invited);
    for (const row of rows) {
      if (open.has(row.eid)) continue;
      row.event = 'Private event';
      row.orgid = 0;
    }
    res.json(rows);
  });
}

export function invitedEvents(knex, user) {
  return knex('events')
    .join('invitees', 'invitees.eid', 'events.eid')
    .where({ empid: user.id })
    .select('events.*')
    .orderBy('invitees.eid');
}

export function forum(app, knex) {
  const topics = (user) =>
    knex('topics')
      .join('users', 'users.id', 'author')
      .select('topics.id', 'title', 'name as author')
      .whereRaw('(not is_private or topics.id in (select topic from invitations where member = ?))', [user.id]);

  app.get('/topics', async ({ user }, res) => {
    res.json(user ? await topics(user).orderBy('topics.id') : []);
  });

  app.get('/topics/:id', async ({ user, params }, res) => {
    const topic = id(params.id);
    res.json(found(user && (await topics(user).where('topics.id', topic).first()), `topic ${topic}`));
  });
}

export function social(app, knex) {
  const posts = (user) =>
    knex('posts')
      .join('follows', 'followed', 'author')
      .where({ follower: user.id })
      .select('posts.*')
      .orderBy('posts.id');

  app.get('/posts', async ({ user }, res) => {
    res.json(user ? await posts(user) : []);
  });

  app.get('/profiles/:id', async ({ user, params }, res) => {
    const author = id(params.id);
    const profile = user && (await knex('users').where({ id: author }).first());
    const own = user ? await posts(user).where({ author }) : [];
    const placeholder = { id: null, author: null, msg: 'Follow user to see the posts' };
    res.json({ profile: profile ?? null, posts: own.length > 0 ? own : [placeholder] });
  });
}

export function conference(app, knex) {
  const FINAL = "exists (select 1 from conference where phase = 'final')";
  const OWN = 'id in (select paper from authors where author = :id)';

  app.get('/users', async ({ user }, res) => {
    if (!user) return res.json([]);
    res.json(
      await (['chair', 'pc'].includes(user.role) ? knex('users').orderBy('id') : knex('users').where({ id: user.id })),
    );
  });

  app.get('/papers', async ({ user }, res) => {
    if (!user) return res.json([]);
    const papers = knex('papers').orderBy('id');
    if (user.role === 'chair') return res.json(await papers);
    const decision = (when) => knex.raw(`case when ${when} then decision end as decision`, user);
    if (user.role === 'pc')
      papers
        .select('id', 'title', decision(`${FINAL} and ${OWN}`))
        .whereRaw(`id not in (select paper from conflicts where member = :id) or ${OWN}`, user);
    else papers.select('id', 'title', decision(FINAL)).whereRaw(OWN, user);
    res.json(await papers);
  });

  app.get('/statistics', async ({ user }, res) => {
    if (!user) return res.json(totals([]));
    const groups = knex('papers').select('decision').count({ papers: '*' }).groupBy('decision');
    res.json(totals(await (user.role === 'chair' ? groups : groups.whereRaw(FINAL))));
  });
}

export function hospital(app, knex) {
  app.get('/emergency/patients/:id', async ({ user, params }, res) => {
    const patient = id(params.id);
    const record = user?.role === 'emergency' ? await knex('patients').where({ id: patient }).first() : undefined;
    res.json(found(record, `patient ${patient}`));
  });

  app.get('/diseases', async (req, res) => {
    const rows = await knex('patients')
      .select('disease')
      .count({ cases: '*' })
      .groupBy('disease')
      .havingRaw('count(*) >= 5')
      .orderBy('disease');
    res.json(rows.map(({ disease, cases }) => ({ disease, cases: Number(cases) })));
  });
}
