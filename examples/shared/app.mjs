import express from 'express';
import { demoPage } from './demo-page.mjs';
import { answerError, unknownRoute } from './outcomes.mjs';
import { demoSignIn } from './sign-in.mjs';

/** An example as an Express application. Apart from the names of some routes, all its use of Estrela is here. */
export function createApp(example, knex, estrela, { page = true } = {}) {
  // Nobody is signed in yet, so no policy could let this lookup through.
  const findUser = (id) => estrela.unrestricted('sign-in', () => knex('users').where({ id }).first(example.identity));

  const app = express();
  app.use(estrela.middleware({ user: (req) => req.user }));
  app.use(demoSignIn(findUser));
  if (page) app.use(demoPage(example, estrela, findUser));
  app.use(express.json());
  example.routes(app, knex, estrela);
  app.use(unknownRoute, answerError);
  return app;
}
