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

async function guardedApp(example, knex, options) {
  const { protect } = await import('knex-estrela');
  const estrela = protect(knex, { policies: example.policies, afterResponse: 'refuse', ...options });
  await estrela.ready();
  return options.context === 'explicit'
    ? explicitApp(example, estrela)
    : createApp(example, knex, estrela, { page: false });
}

function appWith(example, first, db, addRoutes) {
  const app = express();
  if (first) app.use(first);
  app.use(demoSignIn((id) => db('users').where({ id }).first(example.identity)));
  app.use(express.json());
  addRoutes(app);
  app.use(unknownRoute, answerError);
  return app;
}

/** Has `add` called with the method, the path and the handlers of each route that `declare` makes. */
function eachRoute(declare, add) {
  declare(
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          (path, ...handlers) =>
            add(method, path, handlers),
      },
    ),
  );
}

/** The examples' routes take one Knex. Each measured one makes its builder before it awaits, so that can be `req.db`. */
function explicitApp(example, estrela) {
  let db;
  const current = new Proxy(() => {}, { apply: (_, __, args) => db(...args), get: (_, key) => db[key].bind(db) });
  const bound = (handler) => (req, res) => ((db = req.db), handler(req, res));
  return appWith(example, estrela.middleware({ user: (req) => req.user }), estrela.unrestrictedKnex('sign-in'), (app) =>
    eachRoute(
      (router) => example.routes(router, current, estrela),
      (method, path, handlers) => app[method](path, ...handlers.slice(0, -1), bound(handlers.at(-1))),
    ),
  );
}

/** It has all the example's routes in their order, since Express tries each. Those that are not measured do nothing. */
function inlineApp(example, knex, storage) {
  const measured = new Map();
  eachRoute(
    (router) => inlineRoutes[example.name](router, knex),
    (method, path, [handler]) => measured.set(`${method} ${path}`, handler),
  );
  return appWith(example, storage && ((req, res, next) => storage.run(req, next)), knex, (app) =>
    eachRoute(
      (router) => example.routes(router, knex, { api() {} }),
      (method, path) => app[method](path, measured.get(`${method} ${path}`) ?? unknownRoute),
    ),
  );
}

export function open({ guarded, context }) {
  const storage = context ? new AsyncLocalStorage() : undefined;
  return {
    async serve(name, url) {
      const app = await (guarded ? guardedApp : inlineApp)(
        await loadExample(name),
        await connect(url),
        guarded ?? storage,
      );
      const server = app.listen(0, '127.0.0.1');
      // A connection waits while the other cases are timed.
      server.keepAliveTimeout = server.headersTimeout = server.requestTimeout = 0;
      await once(server, 'listening');
      return server.address().port;
    },
  };
}
