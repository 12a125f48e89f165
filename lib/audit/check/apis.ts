import { METHODS } from 'node:http';
import type { Registry } from '../../policy/policy';
import type { Warning } from './warnings';

/** A whole segment as OpenAPI, Flask or Next.js write a parameter. Express's `{/:id}` and Hono's `:id{…}` are not. */
const FOREIGN_PARAMETER = /(?<=\/)(?:\$?\{(\w+)(?::[^/}]*)?\}|<(?:\w+:)?(\w+)>|\[([a-z_]\w*)\])(?=[/.]|$)/gi;

/** Entries of `apis` that are meant for a route, and that the route will not answer to. */
export function impossibleApis({ policies }: Registry): Warning[] {
  return policies.flatMap((policy) =>
    (policy.apis ?? []).flatMap((api): Warning[] => {
      const fault = faultOf(api, policy.apis ?? []);
      if (fault === undefined) return [];
      const message = `"${api}" ${fault} Where it does not match, the policy is not applied.`;
      return [{ kind: 'impossible-api', ...policy.problem('apis', message) }];
    }),
  );
}

function faultOf(api: string, listed: readonly string[]): string | undefined {
  const [, word = '', gap = '', path = ''] = /^([^\s/:]+):?(\s*)(.*)$/s.exec(api) ?? [];
  const method = word.toUpperCase();
  if (!METHODS.includes(method)) {
    const isRoute = (gap !== '' && path.startsWith('/')) || (/^[A-Z]+,$/.test(word) && path.includes(' /'));
    return isRoute ? 'does not start with one HTTP method. List the route once for each of its methods.' : undefined;
  }
  // Such as "delete users" or "search/recent", which are names.
  if (word !== method && !(gap !== '' && path.includes('/'))) return undefined;
  if (path === '' || (gap === '' && !path.startsWith('/'))) return undefined;
  const whole = path
    .replace(/^https?:\/\/[^/]*/i, '')
    .replace(/\?\w+=.*$/, '')
    .replace(FOREIGN_PARAMETER, (_, a?: string, b?: string, c?: string) => `:${a ?? b ?? c ?? ''}`)
    .replace(/^(?![/*{])/, '/')
    .replace(/\/{2,}/g, '/');
  const meant = `${method} ${whole.replace(/(?<=.)\/$/, '')}`;
  if (meant === api) return undefined;
  if (`${method} ${whole}` !== api) return `is not how a router declares a route. Write "${meant}".`;
  return listed.includes(meant)
    ? undefined
    : `matches only a route that is declared with the last slash. Write "${meant}", which matches either way.`;
}
