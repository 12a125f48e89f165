import type { AfterResponse } from '../../common/api';
import { EstrelaError, printable } from '../../common/errors';
import type { AmbientContext } from '../../context/ambient';
import { followGlobalPromise } from '../../context/bluebird';
import type { Context, UserContext } from '../../context/context';
import { asUser } from '../../context/subject';
import { type Next, stackOf } from './layers';
import { type Endpoint, type Participant, type Request, Tracker, trackerOf } from './tracker';
import { enclosingRoute, watchLayers } from './watch-layers';

/** What the middleware needs of the protected instance. */
export interface Host {
  readonly ambient: AmbientContext;
  readonly afterResponse: AfterResponse;
  /** Makes a bound Knex. */
  readonly bind: (context: Context) => unknown;
  /** The APIs that the policies in force list. */
  readonly apis: () => ReadonlySet<string>;
  readonly warn: (message: string) => void;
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

  return function estrela(given, response, next) {
    const request = given as Request;
    const { app } = request;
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
    const contextOf = (endpoint: () => Endpoint | undefined): UserContext => ({
      kind: 'user',
      subject: () => {
        const { apis = [], partial } = endpoint() ?? {};
        if (partial) vet(partial);
        return { user: asUser(user(request as never), 'What the middleware\'s "user" function returned'), apis };
      },
    });
    // A client that hangs up does not end it, or any client could stop a route half way through its writes.
    const hasEnded = () => (response as { writableEnded?: boolean }).writableEnded === true;
    let db: unknown;
    const participant: Participant = ({ ambient, bound }) => {
      if (!host.ambient.enabled) {
        // The application may have put its own there, such as a transaction.
        if (db === undefined || request.db === db) request.db = db = host.bind(contextOf(bound));
        return undefined;
      }
      const { kind, subject } = contextOf(ambient);
      return {
        kind,
        subject,
        request: { hasEnded, afterResponse: host.afterResponse, lasting: () => contextOf(bound) },
      };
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
