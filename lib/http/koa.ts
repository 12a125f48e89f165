import type { Estrela, Loose, MiddlewareOptions } from '../common/api';
import { hostOf } from './host';
import { type Endpoint, endpointOf, misplacedName, named, readApiName, Requests } from './requests';

type Next = () => Promise<unknown>;

/** It leaves the types of a route's other handlers as they are. */
export type KoaMiddleware = (context: object, next: Next) => unknown;

/** A route, or a router's middleware, of `@koa/router`. */
interface Layer {
  readonly path: string | RegExp;
  readonly methods: readonly string[];
  stack: KoaMiddleware[];
}

interface KoaContext {
  readonly method: string;
  readonly path: string;
  readonly originalUrl: string;
  /** Set by `koa-mount`. */
  readonly mountPath?: string;
  readonly res: { readonly writableEnded: boolean };
  readonly state: { db?: unknown };
  matched?: Layer[];
  [STATE]?: State;
}

interface State {
  /** For each middleware that the request has met: runs a callback in its context, under an endpoint. */
  readonly entries: ((endpoint: Endpoint | undefined, callback: () => unknown) => unknown)[];
  readonly endpoints: Map<Layer, Endpoint>;
  /** The route whose handler is running. */
  layer?: Layer;
}

const STATE = Symbol('estrela.request');
const watched = new WeakSet<object>();

export function middleware<User extends object, Context = Loose>(
  estrela: Estrela<User>,
  options: MiddlewareOptions<Context, User>,
): KoaMiddleware {
  const host = hostOf(estrela);
  const requests = new Requests(host, options);
  return function estrelaContext(given, next) {
    const context = given as KoaContext & Context;
    const state = (context[STATE] ??= { entries: [], endpoints: new Map() } as State);
    const running = () => state.layer && state.endpoints.get(state.layer);
    if (state.entries.length === 0) watchMatches(context);
    if (!host.ambient.enabled) context.state.db ??= host.bind(requests.lasting(context, running));
    const enter: State['entries'][number] = (endpoint, callback) =>
      host.ambient.run(
        requests.ambient(
          context,
          () => context.res.writableEnded,
          () => endpoint,
          () => running() ?? endpoint,
        ),
        callback,
      );
    state.entries.push(enter);
    return enter(undefined, next);
  };
}

/** A router adds the layers that match to `ctx.matched` before it runs any. `ctx.routerPath` would outlive its route. */
function watchMatches(context: KoaContext): void {
  const matched = (context.matched ??= []);
  const push = (...layers: Layer[]) => (layers.forEach(watch), Array.prototype.push.apply(matched, layers));
  Object.defineProperty(matched, 'push', { value: push });
  matched.forEach(watch);
}

function watch(layer: Layer): void {
  if (layer.methods.length === 0 || layer.stack.every((handler) => watched.has(handler))) return;
  layer.stack = layer.stack.map((handler) => {
    if (watched.has(handler)) return handler;
    const inRoute: KoaMiddleware = (given, next) => {
      const context = given as KoaContext;
      const state = context[STATE];
      if (!state) return handler(context, next);
      if (!state.endpoints.has(layer)) state.endpoints.set(layer, describe(layer, context));
      return within(state, layer, () => handler(context, () => within(state, undefined, next)));
    };
    watched.add(inRoute);
    return Object.assign(inRoute, handler);
  });
}

async function within(state: State, layer: Layer | undefined, callback: () => unknown): Promise<unknown> {
  const outer = state.layer;
  const endpoint = layer && state.endpoints.get(layer);
  state.layer = layer;
  try {
    return await state.entries.reduce<() => unknown>((inner, enter) => () => enter(endpoint, inner), callback)();
  } finally {
    state.layer = outer;
  }
}

function describe({ path, methods }: Layer, context: KoaContext): Endpoint {
  const method = context.method === 'HEAD' && methods.includes('GET') ? 'GET' : context.method;
  const pattern = String(path);
  const prefix = context.mountPath?.replace(/\/$/, '') ?? '';
  // `koa-mount` tells only the innermost of its prefixes.
  const isWhole =
    prefix === '' ||
    context.originalUrl.split('?', 1)[0]?.replace(/\/$/, '') === (prefix + context.path).replace(/\/$/, '');
  return isWhole ? endpointOf(method, prefix + pattern) : { apis: [], partial: { method, path: pattern } };
}

/** Names the route among whose handlers it stands. */
export function api(name: string): KoaMiddleware {
  const given = readApiName(name);
  return function estrelaApi(context, next) {
    const state = (context as KoaContext)[STATE];
    const endpoint = state?.layer && state.endpoints.get(state.layer);
    if (!state?.layer || !endpoint)
      throw misplacedName(
        given,
        state
          ? "belongs among a route's handlers, as in router.get(path, api(name), handler)"
          : 'needs the middleware before it',
      );
    state.endpoints.set(state.layer, named(endpoint, given));
    return next();
  };
}
