import type { Context } from '../../context/context';
import { runInStore, type Store, withContext } from '../../context/storage';
import { type CurrentEndpoint, type Endpoint, named } from '../requests';
import {
  accountsFor,
  type App,
  isLoose,
  joinPatterns,
  type Layer,
  locate,
  mountPattern,
  type Next,
  type Route,
  routePattern,
} from './layers';

export interface Request {
  readonly method: string;
  readonly path: string;
  readonly baseUrl: string;
  readonly app: App;
  readonly route?: Route;
  /** One function for each router that the request is in. */
  readonly next?: unknown;
  /** Under `context: 'explicit'`, its bound Knex. */
  db?: unknown;
}

/** Asked at each statement: for the ambient context, and for one that is bound. */
export type Endpoints = Readonly<Record<'ambient' | 'bound', CurrentEndpoint>>;

/** Makes one instance's ambient context for a request, if it has one. */
export type Participant = (endpoints: Endpoints) => Context | undefined;

/** One router that a request is in. */
interface Level {
  readonly prefix: string | undefined;
  /** What the mounts above it took from the URL. Missing if the request was in it before it met the middleware. */
  readonly baseUrl?: string;
}

/** A key on the request, because a `WeakMap` entry for each one is costly to collect. */
const TRACKER = Symbol('estrela.tracker');

export function trackerOf(request: object): Tracker | undefined {
  return (request as { [TRACKER]?: Tracker })[TRACKER];
}

/**
 * Follows one request through the routers. `req.baseUrl` is the client's text and `req.route` outlives its route, so
 * the API is put together from the declared patterns of the layers that the request really enters.
 */
export class Tracker {
  private readonly participants = new Map<object, Participant>();
  private readonly levels = new Map<unknown, Level>();
  /** The `use` layer that is running. A router that has not been seen yet is mounted by it. */
  private mount: { readonly layer: Layer; readonly level: Level; readonly baseUrl: string } | undefined;
  private endpoint: Endpoint | undefined;
  /** The route that `req.route` still names though it has passed the request on. */
  private left: Route | undefined;
  private store: Store | undefined;

  constructor(private readonly request: Request) {
    (request as { [TRACKER]?: Tracker })[TRACKER] = this;
    this.left = request.route;
  }

  /** `within` is the route that the middleware is itself a part of. */
  join(owner: object, participant: Participant, within: Route | undefined, next: Next): void {
    this.participants.set(owner, participant);
    this.enter(this.endpoint ?? (within && this.describe(within, undefined)));
    this.run(next);
  }

  /** Gives the running route one more name. False outside a route. */
  name(api: string): boolean {
    const { endpoint } = this;
    if (endpoint) this.enter(named(endpoint, api));
    return endpoint !== undefined;
  }

  /** Runs in the request's context, whatever context a callback-style middleware has left. */
  run(callback: () => void): void {
    if (this.store) runInStore(this.store, callback);
    else callback();
  }

  /** Notes that a layer starts, and returns the `next` that notes its end. */
  visit(layer: Layer, next: Next): Next {
    // The layers inside a route have a `method`, if only an undefined one.
    if ('method' in layer) return next;
    const { route } = layer;
    const level = this.level(layer);
    if (route) this.enter(this.describe(route, layer));
    else if (this.endpoint) this.enter(undefined);
    this.mount = route ? undefined : { layer, level, baseUrl: this.request.baseUrl };
    this.left = this.request.route;
    return (error) => {
      this.mount = undefined;
      if (this.endpoint) this.enter(undefined);
      this.run(() => next(error));
    };
  }

  /** Work that a route has started keeps that route's API after the request has moved on. */
  private enter(endpoint: Endpoint | undefined): void {
    this.endpoint = endpoint;
    const ambient = endpoint ? () => endpoint : () => this.matching();
    // A bound instance may be made before the route is known or named, and must not miss its policies.
    const endpoints = { ambient, bound: () => this.endpoint ?? ambient() };
    let store: Store | undefined;
    for (const [owner, participant] of this.participants) {
      const context = participant(endpoints);
      if (context) store = withContext(store, owner, context);
    }
    this.store = store;
  }

  /** `app.param` callbacks run after a route has matched and before its layer starts. */
  private matching(): Endpoint | undefined {
    const { route } = this.request;
    return route && route !== this.left ? this.describe(route, undefined) : undefined;
  }

  private level(target: Layer | Route): Level {
    const { request, mount } = this;
    let level = this.levels.get(request.next);
    if (level) return level;
    if (mount) {
      const above = mount.level.baseUrl ?? (mount.level.prefix === '' ? '' : undefined);
      const own = mountPattern(mount.layer, above === undefined ? undefined : mount.baseUrl.slice(above.length));
      const prefix = joinPatterns(mount.level.prefix, own);
      const searched = mount.level.baseUrl === undefined && mount.level.prefix !== '';
      level = {
        prefix: searched && prefix !== undefined && !accountsFor(prefix, mount.baseUrl) ? undefined : prefix,
        baseUrl: mount.baseUrl,
      };
    } else level = { prefix: locate(target, request.app) };
    this.levels.set(request.next, level);
    return level;
  }

  private describe(route: Route, layer: Layer | undefined): Endpoint {
    const { request } = this;
    const level = this.level(layer ?? route);
    // The routers of another copy of Express do not report their mounts, but these show in `req.baseUrl`.
    const known =
      level.prefix !== undefined &&
      (level.baseUrl === undefined ? accountsFor(level.prefix, request.baseUrl) : level.baseUrl === request.baseUrl);
    const method = request.method === 'HEAD' && !route.methods.head ? 'GET' : request.method;
    const path = routePattern(route, layer, Array.isArray(route.path) ? request.path : '');
    if (!known || path === undefined) return { apis: [], partial: { method, path: path ?? '' } };
    if (path === '/' || path === '') return { apis: [`${method} ${level.prefix || '/'}`] };
    const api = `${method} ${level.prefix}${path}`;
    return { apis: path.endsWith('/') && isLoose(layer, request.path) ? [api, api.slice(0, -1)] : [api] };
  }
}
