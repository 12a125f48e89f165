import type { AfterResponse, MiddlewareOptions } from '../common/api';
import { normaliseApi } from '../common/api-name';
import { EstrelaError, printable } from '../common/errors';
import { oneOf, requireText } from '../common/options';
import type { Context, UserContext } from '../context/context';
import { asUser } from '../context/subject';
import type { Host } from './host';

/** The rules for a request's user and API that hold in every framework. */

/** A route at work on a request. */
export interface Endpoint {
  /** Its names, then its method and pattern. */
  readonly apis: readonly string[];
  /** If the mounts above it cannot be known: its method, and its own part of the pattern. */
  readonly partial?: { readonly method: string; readonly path: string };
}

/** Asked at each statement. */
export type CurrentEndpoint = () => Endpoint | undefined;

export function readApiName(name: string): string {
  return normaliseApi(requireText(name, "An API's name"));
}

/** A route that is mounted at `/events` with the path `/` is `/events`, and answers to `/events/` too. */
export function endpointOf(method: string, pattern: string): Endpoint {
  const api = `${method} ${pattern || '/'}`;
  return { apis: pattern.length > 1 && pattern.endsWith('/') ? [api.slice(0, -1), api] : [api] };
}

export function named(endpoint: Endpoint, name: string): Endpoint {
  return { apis: [name, ...endpoint.apis] };
}

export function misplacedName(name: string, advice: string): EstrelaError {
  return new EstrelaError('NO_CONTEXT', printable(`api("${name}") ${advice}.`));
}

/** Makes the contexts of the requests that meet one middleware. */
export class Requests<Request> {
  private readonly user: (request: Request) => unknown;
  private readonly afterResponse: AfterResponse;
  private readonly warned = new Set<string>();

  constructor(
    readonly host: Host,
    options: MiddlewareOptions<Request, never> | MiddlewareOptions<Request>,
  ) {
    const user = (options as Partial<typeof options> | undefined)?.user;
    if (typeof user !== 'function')
      throw new TypeError('middleware() needs to know where the user is: { user: (req) => req.user }.');
    this.user = user;
    this.afterResponse = oneOf('afterResponse', options.afterResponse ?? host.afterResponse, ['keep', 'refuse']);
  }

  /** The context for a bound instance, which does not end. */
  lasting(request: Request, endpoint: CurrentEndpoint): UserContext {
    return {
      kind: 'user',
      subject: () => {
        const { apis = [], partial } = endpoint() ?? {};
        if (partial) this.vet(partial);
        return { user: asUser(this.user(request), 'What the middleware\'s "user" function returned'), apis };
      },
    };
  }

  /** A client that hangs up must not count as `hasEnded`, or any client could stop a route half way through its writes. */
  ambient(request: Request, hasEnded: () => boolean, endpoint: CurrentEndpoint, bound = endpoint): Context {
    const { kind, subject } = this.lasting(request, endpoint);
    return {
      kind,
      subject,
      request: { hasEnded, afterResponse: this.afterResponse, lasting: () => this.lasting(request, bound) },
    };
  }

  /** Without its pattern a route would get the general policies, and miss a stricter one that is meant for it. */
  private vet({ method, path }: NonNullable<Endpoint['partial']>): void {
    const { host, warned } = this;
    const message = `The mounts above the route "${method} …${path}" cannot be read from this router. Name the route with estrela.api(), and list that name in its policies.`;
    const tail = path.replace(/\/$/, '');
    if ([...host.apis()].some((api) => api.startsWith(`${method} `) && api.replace(/\/$/, '').endsWith(tail)))
      throw new EstrelaError('NO_CONTEXT', printable(message));
    if (!warned.has(message)) host.warn(`${message} Until then it has no API.`);
    warned.add(message);
  }
}
