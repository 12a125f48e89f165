import type { Layer, Next, Route } from './layers';
import { type Request, trackerOf } from './tracker';

type Handle = (this: Layer, request: object, response: unknown, next: Next) => void;
type HandleError = (this: Layer, error: unknown, request: object, response: unknown, next: Next) => void;

const LAST_LAYER = Symbol('estrela.layer');

type Marked = { [LAST_LAYER]?: Layer };

const watched = new WeakSet<object>();

/**
 * Has the router's layers report to the request's tracker. Only `router` 2.3 publishes them itself, and not the
 * end of a route. Requests that have not met the middleware only have their last layer noted.
 */
export function watchLayers(sample: Layer | undefined): void {
  const prototype = sample && (Object.getPrototypeOf(sample) as Record<string, unknown>);
  if (!prototype || watched.has(prototype)) return;
  watched.add(prototype);
  const [onRequest, onError] =
    'handleRequest' in prototype ? ['handleRequest', 'handleError'] : ['handle_request', 'handle_error'];
  const [handle, handleError] = [prototype[onRequest] as Handle, prototype[onError] as HandleError];
  prototype[onRequest] = function (request, response, next) {
    const tracker = trackerOf(request);
    if (!tracker) {
      (request as Marked)[LAST_LAYER] = this;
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

/**
 * The route among whose handlers the running middleware stands. `req.route` outlives its route, and the middleware may
 * be wrapped in another function, so neither tells. Before the layers are watched, as for a process's first request,
 * `next` does: only a route makes one of its own.
 */
export function enclosingRoute(request: Request, next: Next): Route | undefined {
  const { route } = request;
  const layer = (request as Marked)[LAST_LAYER];
  return (layer ? route?.stack.includes(layer) : next !== request.next) ? route : undefined;
}
