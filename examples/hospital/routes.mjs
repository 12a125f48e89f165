import { id, text } from '../shared/input.mjs';
import { found } from '../shared/outcomes.mjs';

/** Each route asks for everything. What a user gets is decided in policies.yaml. */
export function routes(app, knex, estrela) {
  app.get('/patients', async (req, res) => {
    res.json(await knex('patients').orderBy('id'));
  });

  const openRecord = async (req, res) => {
    const patient = id(req.params.id);
    res.json(found(await knex('patients').where({ id: patient }).first(), `patient ${patient}`));
  };
  app.get('/patients/:id', openRecord);
  app.get('/emergency/patients/:id', estrela.api('emergency_treatment'), openRecord);

  app.get('/diseases', async (req, res) => {
    const rows = await knex('patients').select('disease').count({ cases: '*' }).groupBy('disease').orderBy('disease');
    res.json(rows.map(({ disease, cases }) => ({ disease, cases: Number(cases) })));
  });

  app.get('/diseases/:disease/patients', async (req, res) => {
    const disease = text(req.params.disease, 'The disease');
    res.json(await knex('patients').select('name').where({ disease }).orderBy('id'));
  });
}
