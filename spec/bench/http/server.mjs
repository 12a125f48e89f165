/** A worker that serves examples, either as they are or with inline checks on plain Knex. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import express from 'express';
import { createApp } from '../../../examples/shared/app.mjs';
import { connect } from '../../../examples/shared/database.mjs';
import { loadExample } from '../../../examples/shared/examples.mjs';
import { answerError, unknownRoute } from '../../../examples/shared/outcomes.mjs';
import { demoSignIn } from '../../../examples/shared/sign-in.mjs';
import * as inlineRoutes from './inline-routes.mjs';

async function guardedApp(example, knex) {
  const { protect } = await import('knex-estrela');
  const estrela = protect(knex, { policies: example.policies, afterResponse: 'refuse' });
  await estrela.ready();
  return createApp(example, knex, estrela, { page: false });
}

function inlineApp(example, knex, storage) {
  const app = express();
  if (storage) app.use((req, res, next) => storage.run(req, next));
  app.use(demoSignIn((id) => knex('users').where({ id }).first(example.identity)));
  app.use(express.json());
  inlineRoutes[example.name](app, knex);
  app.use(unknownRoute, answerError);
  return app;
}

export function open({ guarded, context }) {
  const storage = context ? new AsyncLocalStorage() : undefined;
  return {
    async serve(name, url) {
      const app = await (guarded ? guardedApp : inlineApp)(await loadExample(name), await connect(url), storage);
      const server = app.listen(0, '127.0.0.1');
      // A connection waits while the other cases are timed.
      server.keepAliveTimeout = server.headersTimeout = server.requestTimeout = 0;
      await once(server, 'listening');
      return server.address().port;
    },
  };
}
