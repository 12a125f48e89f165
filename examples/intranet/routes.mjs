import { insertOne } from '../shared/database.mjs';
import { body, day, id, ids, text } from '../shared/input.mjs';
import { changed } from '../shared/outcomes.mjs';

const EVENT = { date: day, location: text, event: text, orgid: id };

/** Each route asks for everything. What a user gets is decided in ../../policies.yaml. */
export function routes(app, knex, estrela) {
  app.get('/users/names', async (req, res) => {
    res.json(await knex('users').select('id', 'name').orderBy('id'));
  });

  app.get('/users/ages', async (req, res) => {
    res.json(await knex('users').select('age').orderBy('age'));
  });

  app.get('/users/names-and-ages', async (req, res) => {
    res.json(await knex('users').select('name', 'age').orderBy('name'));
  });

  app.get('/users/older-than/:age', async (req, res) => {
    const age = id(req.params.age, 'The age');
    res.json(await knex('users').select('name').where('age', '>', age).orderBy('name'));
  });

  const listAddresses = async (req, res) => {
    res.json(await knex('users').select('name', 'address').orderBy('id'));
  };
  app.get('/users/addresses', listAddresses);
  app.get('/address-book', estrela.api('get_address_book'), listAddresses);

  app.get('/birthdays', estrela.api('get_friends_ages'), async (req, res) => {
    res.json(await knex('users').select('name', 'age').orderBy('id'));
  });

  app.get('/personnel-files', estrela.api('get_personnel_files'), async (req, res) => {
    res.json(await knex('users').orderBy('id'));
  });

  app.get('/friends', async (req, res) => {
    res.json(await knex('friends').join('users', 'id', 'friendid').select('id', 'name').orderBy('id'));
  });

  app.get('/payroll', async (req, res) => {
    res.json(await knex('payroll').orderBy('id'));
  });

  app.get('/payroll/average', async (req, res) => {
    const { average } = await knex('payroll').avg({ average: 'salary' }).first();
    res.json({ average: average === null ? null : Math.round(average) });
  });

  const listEvents = async (req, res) => {
    res.json(await knex('events').orderBy('eid'));
  };
  app.get('/events', listEvents);
  app.get('/events/deletable', estrela.api('delete_events'), listEvents);

  app.get('/events/at/:location', estrela.api('get_location_events'), async (req, res) => {
    const location = text(req.params.location, 'The location');
    res.json(await knex('events').where({ location }).orderBy('eid'));
  });

  app.post('/events', estrela.api('create_event'), async (req, res) => {
    const { invitees = [], ...given } = body(req, { ...EVENT, invitees: ids }, ['date', 'location', 'event']);
    const event = { orgid: req.user?.id ?? null, ...given };
    const eid = await knex.transaction(async (trx) => {
      const eid = await insertOne(trx, 'events', event, 'eid');
      await trx('invitees').insert([...new Set([event.orgid, ...invitees])].map((empid) => ({ eid, empid })));
      return eid;
    });
    res.status(201).json({ eid, ...event });
  });

  app.patch('/events/:eid', estrela.api('edit_event'), async (req, res) => {
    const [eid, changes] = [id(req.params.eid), body(req, EVENT, [])];
    changed(await knex('events').where({ eid }).update(changes), `event ${eid}`);
    res.json(await knex('events').where({ eid }).first());
  });

  app.delete('/events/:eid', estrela.api('delete_events'), async (req, res) => {
    const eid = id(req.params.eid);
    await knex.transaction(async (trx) => {
      await trx('invitees').where({ eid }).delete();
      changed(await trx('events').where({ eid }).delete(), `event ${eid}`);
    });
    res.json({ deleted: eid });
  });
}
