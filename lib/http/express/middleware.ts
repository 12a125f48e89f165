import { EstrelaError, printable } from '../../common/errors';
import { followGlobalPromise } from '../../context/bluebird';
import type { Requests } from '../requests';
import { API_NAME } from './declared-apis';
import { type Next, stackOf } from './layers';
import { type Participant, type Request, Tracker, trackerOf } from './tracker';
import { enclosingRoute, watchLayers } from './watch-layers';

export function createMiddleware(requests: Requests<never>): (request: object, response: unknown, next: Next) => void {
  const { host } = requests;
  let known: unknown;

  return function estrela(given, response, next) {
    const request = given as Request;
    const { app } = request;
    if (typeof (app as unknown) !== 'function') {
      next(
        new EstrelaError(
          'NO_CONTEXT',
          'estrela.middleware() needs an Express request. For Fastify, Koa and Hono, import from knex-estrela/fastify, /koa or /hono. Elsewhere use estrela.runAs().',
        ),
      );
      return;
    }
    if (app !== known) watchLayers(stackOf(app)[0]);
    known = app;
    const hasEnded = () => (response as { writableEnded?: boolean }).writableEnded === true;
    let db: unknown;
    const participant: Participant = ({ ambient, bound }) => {
      if (!host.ambient.enabled) {
        // The application may have put its own there, such as a transaction.
        if (db === undefined || request.db === db)
          request.db = db = host.bind(requests.lasting(request as never, bound));
        return undefined;
      }
      return requests.ambient(request as never, hasEnded, ambient, bound);
    };
    const tracker = trackerOf(request);
    if (host.ambient.enabled) followGlobalPromise();
    (tracker ?? new Tracker(request)).join(
      host.ambient,
      participant,
      tracker ? undefined : enclosingRoute(request, next),
      next,
    );
  };
}

export function createNamer(api: string): (request: object, response: unknown, next: Next) => void {
  function estrelaApi(request: object, _: unknown, next: Next): void {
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
  }
  return Object.assign(estrelaApi, { [API_NAME]: api });
}
