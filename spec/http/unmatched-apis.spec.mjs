import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import { engines } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';

const MATCHED = ['GET /users/:id', 'POST /any', 'GET /b', 'GET /orgs/:org', 'PUT /orgs/:org/teams/:id', 'named'];
const UNMATCHED = [
  'GET /users/{id}',
  'GET /users/:user',
  'GET /users/:id/',
  'POST /users/:id',
  'PUT /teams/:id',
  'nmaed',
];

describe('unmatchedApis()', () => {
  const world = useWorld(engines[0]);
  const guard = () => world.protect([{ fields: '*', apis: [...MATCHED, ...UNMATCHED], allow: true }]).estrela;

  for (const [version, express] of Object.entries({ 4: express4, 5: express5 }))
    it(`finds the entries that no route of Express ${version} answers to`, () => {
      const estrela = guard();
      const end = (req, res) => res.end();
      const app = express().get('/users/:id', end).all('/any', end).get(['/a', '/b'], estrela.api('named'), end);
      app.use('/orgs/:org', express.Router().get('/', end).use('/teams', express.Router().put('/:id', end)));
      expect(estrela.unmatchedApis(app)).to.eql(UNMATCHED);
    });

  it('takes a list for other frameworks, and nothing else', () => {
    expect(guard().unmatchedApis(MATCHED.map((api) => api.replace('GET', 'get')))).to.eql(UNMATCHED);
    expect(() => guard().unmatchedApis({})).to.throw(TypeError, 'Express application');
  });
});
