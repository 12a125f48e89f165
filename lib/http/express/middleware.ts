import { asUser } from '../../context/context';
import { EstrelaError, printable } from '../../common/errors';
import { type Layer, type Next, stackOf } from './layers';
import { type Endpoint, type Request, Tracker, trackerOf } from './tracker';

export interface Host {
  readonly owner: object;
  /** The APIs that the policies in force list. */
  readonly apis: () => ReadonlySet<string>;
  readonly warn: (message: string) => void;
}

type Handle = (this: Layer, request: object, response: unknown, next: Next) => void;
type HandleError = (this: Layer, error: unknown, request: object, response: unknown, next: Next) => void;

const watched = new WeakSet<object>();

/**
 * Has the router's layers report to the request's tracker. Only `router` 2.3 publishes them itself, and not the
 * end of a route. Requests that have not met the middleware pass through untouched.
 */
function watchLayers(sample: Layer | undefined): void {
  const prototype = sample && (Object.getPrototypeOf(sample) as Record<string, unknown>);
  if (!prototype || watched.has(prototype)) return;
  watched.add(prototype);
  const [onRequest, onError] =
    'handleRequest' in prototype ? ['handleRequest', 'handleError'] : ['handle_request', 'handle_error'];
  const [handle, handleError] = [prototype[onRequest] as Handle, prototype[onError] as HandleError];
  prototype[onRequest] = function (request, response, next) {
    const tracker = trackerOf(request);
    if (!tracker) {
      handle.call(this, request, response, next);
      return;
    }
    const onward = tracker.visit(this, next);
    tracker.run(() => handle.call(this, request, response, onward));
  } satisfies Handle;
  prototype[onError] = function (error, request, response, next) {
    const tracker = trackerOf(request);
    if (!tracker) {
      handleError.call(this, error, request, response, next);
      return;
    }
    const onward = tracker.visit(this, next);
    tracker.run(() => handleError.call(this, error, request, response, onward));
  } satisfies HandleError;
}

export function createMiddleware(
  host: Host,
  user: (request: never) => unknown,
): (request: object, response: unknown, next: Next) => void {
  const warned = new Set<string>();
  let known: unknown;

  /** Without its pattern a route would get the general policies, and miss a stricter one that is meant for it. */
  const vet = ({ method, path }: NonNullable<Endpoint['partial']>): void => {
    const message = `The mounts above the route "${method} …${path}" cannot be read from this Express router. Name the route with estrela.api(), and list that name in its policies.`;
    const tail = path.replace(/\/$/, '');
    if ([...host.apis()].some((api) => api.startsWith(`${method} `) && api.replace(/\/$/, '').endsWith(tail)))
      throw new EstrelaError('NO_CONTEXT', printable(message));
    if (!warned.has(message)) host.warn(`${message} Until then it has no API.`);
    warned.add(message);
  };

  return function estrela(given, _, next) {
    const request = given as Request;
    const { app, route } = request;
    if (typeof (app as unknown) !== 'function') {
      next(
        new EstrelaError(
          'NO_CONTEXT',
          'estrela.middleware() needs an Express request. In other frameworks use estrela.runAs().',
        ),
      );
      return;
    }
    if (app !== known) watchLayers(stackOf(app)[0]);
    known = app;
    const within = route?.stack.some((layer) => layer.handle === estrela) ? route : undefined;
    const participant = (endpoint: () => Endpoint | undefined) => ({
      kind: 'user' as const,
      subject: () => {
        const { apis = [], partial } = endpoint() ?? {};
        if (partial) vet(partial);
        return { user: asUser(user(request as never), 'What the middleware\'s "user" function returned'), apis };
      },
    });
    (trackerOf(request) ?? new Tracker(request)).join(host.owner, participant, within, next);
  };
}

export function createNamer(api: string): (request: object, response: unknown, next: Next) => void {
  return function estrelaApi(request, _, next) {
    const tracker = trackerOf(request);
    if (tracker?.name(api)) {
      tracker.run(next);
      return;
    }
    // Under `use` the name would stay with a request that falls through to some other route.
    const advice = tracker
      ? "belongs among a route's handlers, as in app.get(path, estrela.api(name), handler)"
      : 'needs estrela.middleware() before it';
    next(new EstrelaError('NO_CONTEXT', printable(`estrela.api("${api}") ${advice}.`)));
  };
}
