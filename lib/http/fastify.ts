import { STATUS_CODES } from 'node:http';
import type { FastifyPluginCallback, FastifyRequest, onRequestHookHandler } from 'fastify';
import type { Estrela, MiddlewareOptions } from '../common/api';
import { EstrelaError } from '../common/errors';
import { hostOf } from './host';
import { type Endpoint, endpointOf, misplacedName, named, readApiName, Requests } from './requests';

const STATE = Symbol('estrela.request');

interface State {
  /** Fastify has matched the route before its first hook. */
  endpoint: Endpoint | undefined;
  refusal?: EstrelaError;
}

type Marked = FastifyRequest & { [STATE]?: State; db?: unknown };

/** For `app.register`. It reaches the routes of the instance that it is registered on, and of its children. */
export function plugin<User extends object>(
  estrela: Estrela<User>,
  options: MiddlewareOptions<FastifyRequest, User>,
): FastifyPluginCallback {
  const host = hostOf(estrela);
  const requests = new Requests(host, options);
  /** The handlers that serve GET. Fastify gives each a HEAD route too. */
  const getters = new WeakSet<object>();
  const heads = new Set<string>();

  const stateOf = (request: Marked): State => {
    const { url } = request.routeOptions;
    const method = request.method === 'HEAD' && !heads.has(url ?? '') ? 'GET' : request.method;
    return (request[STATE] ??= { endpoint: url === undefined ? undefined : endpointOf(method, url) });
  };
  const enter = <T>(request: Marked, response: { readonly writableEnded: boolean }, callback: () => T): T => {
    const state = stateOf(request);
    const endpoint = () => state.endpoint;
    if (!host.ambient.enabled) request.db ??= host.bind(requests.lasting(request, endpoint));
    return host.ambient.run(
      requests.ambient(request, () => response.writableEnded, endpoint),
      callback,
    );
  };

  const register: FastifyPluginCallback = (app, _, done) => {
    // A body parser or a hook with a callback can lose the context, so it is entered again after each stage.
    const hook: onRequestHookHandler = (request, reply, next) => enter(request, reply.raw, next);
    app.addHook('onRequest', hook).addHook('preValidation', hook).addHook('preHandler', hook);
    app.addHook('onRoute', (route) => {
      const { handler, url } = route;
      const methods = [route.method].flat();
      if (methods.includes('GET')) getters.add(handler);
      else if (methods.includes('HEAD') && !getters.has(handler)) heads.add(url);
      const inContext: typeof handler = function (request, reply) {
        return enter(request, reply.raw, () => handler.call(this, request, reply));
      };
      route.handler = inContext;
      if (getters.has(handler)) getters.add(route.handler);
    });
    app.addHook('onError', (request, _reply, error, next) => {
      Object.assign(stateOf(request), {
        endpoint: undefined,
        refusal: error instanceof EstrelaError ? error : undefined,
      });
      next();
    });
    app.addHook('onSend', (request: Marked, _reply, payload, next) =>
      next(null, withoutMessage(payload, request[STATE]?.refusal)),
    );
    done();
  };
  return Object.assign(register, {
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'knex-estrela',
  });
}

/** Fastify's own error handler sends every message, whatever `expose` says. The answer of any other is left alone. */
function withoutMessage(payload: unknown, refusal: EstrelaError | undefined): unknown {
  if (!refusal) return payload;
  const { status: statusCode, code, message } = refusal;
  const error = STATUS_CODES[statusCode];
  const isDefault =
    typeof payload === 'string' &&
    payload.startsWith('{"statusCode":') &&
    payload.includes(`"message":${JSON.stringify(message)}`);
  return isDefault ? JSON.stringify({ statusCode, code, error, message: error }) : payload;
}

/** Names the route among whose hooks it stands: `{ onRequest: api('get_events') }`. */
export function api(name: string): onRequestHookHandler {
  const given = readApiName(name);
  return (request: Marked, _, next) => {
    const state = request[STATE];
    if (state?.endpoint) state.endpoint = named(state.endpoint, given);
    next(state ? undefined : misplacedName(given, 'needs the plugin before it'));
  };
}
