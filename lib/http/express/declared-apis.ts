import { METHODS } from 'node:http';
import { endpointOf } from '../requests';
import { type App, asText, joinPatterns, type Layer, mountPattern, stackOf } from './layers';

/** On the handler that `estrela.api()` makes: its name. */
export const API_NAME = Symbol('estrela.api');

/** Every API that a route of this application answers to. Routes under a mount that cannot be read have only their names. */
export function declaredApis(app: App): string[] {
  const walk = (stack: readonly Layer[], prefix: string | undefined, above: readonly unknown[]): string[] =>
    stack.flatMap((layer) => {
      const { route } = layer;
      const inner = layer.handle.stack;
      if (!route)
        return inner && !above.includes(inner)
          ? walk(inner, joinPatterns(prefix, mountPattern(layer, undefined)), [...above, inner])
          : [];
      const methods = route.methods._all ? METHODS : Object.keys(route.methods).map((method) => method.toUpperCase());
      const patterns = prefix === undefined ? [] : [route.path].flat(Infinity).map((path) => prefix + asText(path));
      return [
        ...route.stack.flatMap(({ handle }) => (handle as { [API_NAME]?: string })[API_NAME] ?? []),
        ...methods.flatMap((method) => patterns.flatMap((pattern) => endpointOf(method, pattern).apis)),
      ];
    });
  return walk(stackOf(app), '', []);
}
