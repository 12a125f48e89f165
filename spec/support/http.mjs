import { once } from 'node:events';
import express from 'express';

/**
 * Gives the enclosing suite a way to serve routes behind Estrela's middleware until the test ends. It resolves to a
 * function that calls a path as a user, and resolves to the body; an error is answered with its code.
 */
export function useServer() {
  const servers = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (estrela, declare, options) => {
    const app = express();
    app.use(estrela.middleware({ user: (req) => req.user, ...options }));
    app.use((req, res, next) => next(void (req.user = JSON.parse(req.get('x-user')))));
    declare(app);
    app.use((error, req, res, next) => (res.headersSent ? next(error) : res.json(error.code ?? error.message)));
    const server = app.listen(0, '127.0.0.1');
    servers.push(server);
    await once(server, 'listening');
    return async (user, path, init) => {
      const headers = { 'x-user': JSON.stringify(user && { id: user.id }) };
      return (await fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers, ...init })).json();
    };
  };
}
