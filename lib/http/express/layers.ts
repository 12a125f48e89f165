/** What can be learnt from the layers of Express 4's router and of the `router` package that Express 5 uses. */

export type Next = (error?: unknown) => void;
type Declared = string | RegExp;

export interface Route {
  readonly path: Declared | readonly unknown[];
  readonly stack: readonly Layer[];
  readonly methods: Readonly<Record<string, boolean | undefined>>;
}

export interface Layer {
  readonly handle: { readonly stack?: readonly Layer[] };
  readonly route?: Route;
  /** `router` 2.3 and later. */
  readonly rawPath?: Declared | readonly Declared[];
  /** `router` 2. */
  readonly matchers?: readonly ((path: string) => unknown)[];
  readonly slash?: boolean;
  /** Express 4. */
  readonly regexp?: RegExp & { readonly fast_slash?: boolean };
  readonly keys?: readonly { readonly name: string | number }[];
}

export interface App {
  readonly _router?: { readonly stack: readonly Layer[] };
  readonly router?: { readonly stack: readonly Layer[] };
  readonly lazyrouter?: unknown;
  readonly parent?: App;
  readonly mountpath?: Declared | readonly Declared[];
}

export function stackOf(app: App): readonly Layer[] {
  // Express 4 throws when `router` is read.
  return (app.lazyrouter ? app._router : app.router)?.stack ?? [];
}

/** Joins patterns as a URL would have them. Undefined stands for a pattern that cannot be known. */
export function joinPatterns(prefix: string | undefined, pattern: string | undefined): string | undefined {
  return prefix === undefined || pattern === undefined ? undefined : prefix + pattern.replace(/(?<!\\)\/+$/, '');
}

export function asText(pattern: unknown): string {
  return pattern instanceof RegExp ? `/(${pattern.toString()})` : String(pattern);
}

/** The pattern under which a `use` layer is mounted. `matched` is the text that it took from the URL, if that is known. */
export function mountPattern(layer: Layer, matched: string | undefined): string | undefined {
  if (layer.slash ?? layer.regexp?.fast_slash) return '';
  const alternatives = layer.rawPath !== undefined ? [layer.rawPath].flat().map(asText) : decompile(layer);
  if (alternatives.length <= 1 || matched === undefined) return alternatives.length === 1 ? alternatives[0] : undefined;
  const tests =
    layer.matchers ??
    branchesOf(layer).map((source) => (path: string) => new RegExp(source, layer.regexp?.flags).test(path));
  return alternatives[tests.findIndex((test) => test(matched || '/'))];
}

function branchesOf({ regexp }: Layer): string[] {
  return regexp?.source.split(/(?<=\(\?=\\\/\|\$\))\|(?=\^)/) ?? [];
}

const PARAMETER = /\(\?:\\\/\(\[\^\\?\/\]\+\?\)\)|\\\/\(\?:\(\[\^\\?\/\]\+\?\)\)/g;

/** Express 4 keeps only the regular expression of a mount. Literal segments and whole-segment parameters can be read back from it. */
function decompile(layer: Layer): (string | undefined)[] {
  const keys = [...(layer.keys ?? [])];
  let lost = false;
  return branchesOf(layer).map((source) => {
    const body = /^\^(.*)\\\/\?\(\?=\\\/\|\$\)$/.exec(source)?.[1];
    lost ||= body === undefined || !/^(?:\\[/.]|[\w~%@,;=&!'-])*$/.test(body.replace(PARAMETER, ''));
    return lost ? undefined : body?.replace(PARAMETER, () => `/:${keys.shift()?.name ?? ''}`).replaceAll('\\', '');
  });
}

/** The one of a route's paths that the URL matched. */
export function routePattern(route: Route, layer: Layer | undefined, path: string): string | undefined {
  if (!Array.isArray(route.path)) return asText(route.path);
  if (!layer) return undefined;
  const paths: unknown[] = route.path.flat(Infinity);
  const Probe = layer.constructor as new (
    path: unknown,
    options: object,
    handle: () => void,
  ) => { match(path: string): unknown };
  const options = { end: true, sensitive: layer.regexp?.ignoreCase === false };
  const matched = paths.find((each, index) =>
    layer.matchers ? layer.matchers[index]?.(path) : new Probe(each, options, () => undefined).match(path),
  );
  return matched === undefined ? undefined : asText(matched);
}

/** Whether a route that was declared with a trailing slash answers without it too. */
export function isLoose(layer: Layer | undefined, path: string): boolean {
  const bare = path.replace(/\/$/, '');
  return layer?.regexp?.test(bare) ?? layer?.matchers?.some((match) => match(bare)) ?? false;
}

/**
 * Finds the mounts above a layer or a route by searching the application, for the routers that a request entered before
 * it met the middleware. Undefined unless there is exactly one way there.
 */
function search(target: Layer | Route, app: App): string | undefined {
  const walk = (
    stack: readonly Layer[],
    prefix: string | undefined,
    above: readonly unknown[],
  ): (string | undefined)[] =>
    stack.flatMap((layer) => {
      if (layer === target || layer.route === target) return [prefix];
      const inner = layer.handle.stack;
      return inner && !layer.route && !above.includes(inner)
        ? walk(inner, joinPatterns(prefix, mountPattern(layer, undefined)), [...above, inner])
        : [];
    });
  const prefixOf = ({ parent, mountpath }: App): string | undefined =>
    !parent ? '' : typeof mountpath === 'string' ? joinPatterns(prefixOf(parent), mountpath) : undefined;
  const found = new Set(walk(stackOf(app), prefixOf(app), []));
  return found.size === 1 ? [...found][0] : undefined;
}

const located = new WeakMap<object, string | undefined>();

export function locate(target: Layer | Route, app: App): string | undefined {
  if (!located.has(target)) located.set(target, search(target, app));
  return located.get(target);
}

/**
 * Whether mounts could have consumed this much of a URL. A search cannot see a sub-application that is mounted twice,
 * or a router that is called from a function, so what it finds is held against the request.
 */
export function accountsFor(prefix: string, baseUrl: string): boolean {
  if (prefix === '' || baseUrl === '') return prefix === baseUrl;
  const [declared, typed] = [prefix.toLowerCase().split('/'), baseUrl.toLowerCase().split('/')];
  return (
    declared.length === typed.length &&
    declared.every((segment, index) => /^:\w+$/.test(segment) || segment === typed[index])
  );
}
