import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import Router from '@koa/router';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import * as forFastify from 'knex-estrela/fastify';
import * as forHono from 'knex-estrela/hono';
import * as forKoa from 'knex-estrela/koa';
import Koa from 'koa';

/**
 * Each framework behind one shape. `build` serves routes `{ method, path, mount, name, answer }`, with the user set by a
 * later hook than Estrela's, and with `before` run ahead of every route. `answer({ db, body })` resolves to text, which is sent
 * as a header so that HEAD shows it too.
 */

const userOf = (header) => (header ? { id: Number(header) } : null);
const later = () => new Promise((resolve) => setTimeout(resolve, 1));

export const FRAMEWORKS = {
  Express: {
    serverOf: (app) => createServer(app),
    authenticate: (req, res, next) => later().then(() => next(void (req.user = userOf(req.get('x-user'))))),
    build(estrela, routes, options) {
      const app = express().set('env', 'production');
      app.use(estrela.middleware({ user: (req) => req.user, ...options }), express.json(), this.authenticate);
      for (const { method = 'get', path, mount = '/', name, answer } of routes) {
        const handler = async (req, res) => res.set('x-answer', await answer({ db: req.db, body: req.body })).end();
        app.use(mount, express.Router()[method](path, name ? estrela.api(name) : [], handler));
      }
      return app;
    },
  },
  Fastify: {
    serverOf: async (app) => (await app.ready()).server,
    async authenticate(request) {
      await later();
      request.user = userOf(request.headers['x-user']);
    },
    async build(estrela, routes, options) {
      const app = Fastify();
      await app.register(forFastify.plugin(estrela, { user: (request) => request.user, ...options }));
      app.addHook('preHandler', this.authenticate);
      for (const { method = 'get', path, mount, name, answer } of routes) {
        const handler = async ({ db, body }, reply) => reply.header('x-answer', await answer({ db, body })).send();
        const hooks = name ? { onRequest: forFastify.api(name) } : {};
        app.register(async (child) => void child[method](path, hooks, handler), { prefix: mount });
      }
      return app;
    },
  },
  Koa: {
    serverOf: (app) => createServer(Object.assign(app, { silent: true }).callback()),
    async authenticate(ctx, next) {
      await later();
      ctx.state.user = userOf(ctx.get('x-user'));
      await next();
    },
    build(estrela, routes, options) {
      const app = new Koa();
      app.use(forKoa.middleware(estrela, { user: (ctx) => ctx.state.user, ...options })).use(this.authenticate);
      const root = new Router();
      for (const { method = 'get', path, mount, name, answer } of routes) {
        const handler = async (ctx) => {
          const body = method === 'post' ? JSON.parse(Buffer.concat(await ctx.req.toArray())) : undefined;
          ctx.set('x-answer', await answer({ db: ctx.state.db, body }));
          ctx.body = '';
        };
        const router = (mount ? new Router() : root)[method](path, ...(name ? [forKoa.api(name)] : []), handler);
        if (mount) root.use(mount, router.routes());
      }
      return app.use(root.routes());
    },
  },
  Hono: {
    serverOf: (app) => createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false })),
    async authenticate(c, next) {
      await later();
      c.set('user', userOf(c.req.header('x-user')));
      await next();
    },
    build(estrela, routes, options) {
      const app = new Hono();
      app.use(forHono.middleware(estrela, { user: (c) => c.get('user'), ...options }), this.authenticate);
      for (const { method = 'get', path, mount = '/', name, answer } of routes) {
        const handler = async (c) => {
          const body = method === 'post' ? await c.req.json() : undefined;
          return c.body('', 200, { 'x-answer': await answer({ db: c.get('db'), body }) });
        };
        app.route(mount, new Hono()[method](path, ...(name ? [forHono.api(name)] : []), handler));
      }
      return app;
    },
  },
};
