import type { Context, MiddlewareHandler } from 'hono';
import type { Estrela, MiddlewareOptions } from '../common/api';
import { hostOf } from './host';
import { type Endpoint, endpointOf, misplacedName, named, readApiName, Requests } from './requests';

const NAMES = Symbol('estrela.names');

/** The names that a request's routes have been given, by their method and pattern. */
type Marked = Context & { [NAMES]?: Map<string, readonly string[]> };

interface Route {
  readonly method: string;
  readonly path: string;
  readonly handler: { readonly length: number; readonly __COMPOSED_HANDLER?: Route['handler'] };
}

export function middleware<User extends object>(
  estrela: Estrela<User>,
  options: MiddlewareOptions<Context, User>,
): MiddlewareHandler {
  const host = hostOf(estrela);
  const requests = new Requests(host, options);
  return function estrelaContext(context: Marked, next) {
    const names = (context[NAMES] ??= new Map<string, readonly string[]>());
    const endpoint = (): Endpoint | undefined => {
      const own = context.error ? undefined : runningRoute(context);
      return own && (names.get(own.apis.join()) ?? []).reduce(named, own);
    };
    // Only Node's adapter tells when a response has been sent.
    const hasEnded = () =>
      (context.env as { outgoing?: { writableEnded?: boolean } } | undefined)?.outgoing?.writableEnded === true;
    if (!host.ambient.enabled && context.get('db') === undefined)
      context.set('db', host.bind(requests.lasting(context, endpoint)));
    return host.ambient.run(requests.ambient(context, hasEnded, endpoint), next);
  };
}

/** Hono keeps middleware and routes in one list. Under `ALL`, a route is told by a last handler that takes no `next`. */
function runningRoute({ req }: Context): Endpoint | undefined {
  const { matchedRoutes, routeIndex } = req as unknown as { matchedRoutes: readonly Route[]; routeIndex: number };
  const route = matchedRoutes[routeIndex];
  const ends = (handler: Route['handler']): boolean =>
    handler.__COMPOSED_HANDLER ? ends(handler.__COMPOSED_HANDLER) : handler.length < 2;
  const isRoute =
    route &&
    (route.method !== 'ALL' ||
      matchedRoutes
        .slice(routeIndex)
        .some(
          (each) =>
            each.method === 'ALL' &&
            each.path === route.path &&
            ends(each.handler) &&
            (each === route || !route.path.endsWith('*')),
        ));
  // Hono answers HEAD with the route for GET.
  return isRoute ? endpointOf(req.method === 'HEAD' ? 'GET' : req.method, route.path) : undefined;
}

/** Names the route among whose handlers it stands. */
export function api(name: string): MiddlewareHandler {
  const given = readApiName(name);
  return function estrelaApi(context: Marked, next) {
    const [names, key] = [context[NAMES], runningRoute(context)?.apis.join()];
    if (!names || key === undefined)
      throw misplacedName(
        given,
        names
          ? "belongs among a route's handlers, as in app.get(path, api(name), handler)"
          : 'needs the middleware before it',
      );
    names.set(key, [...(names.get(key) ?? []), given]);
    return next();
  };
}
