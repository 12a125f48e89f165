import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { messageOf, type Problem } from '../common/errors';
import { didYouMean } from '../common/suggest';
import type { Policy, Registry } from './policy';
import { handlerFile } from './registry';

export type Handler = (input: unknown, context: object) => unknown;
export type Handlers = ReadonlyMap<Policy, Handler>;

type Exports = Record<string, unknown>;

/** The content of each module when it was first and last imported. Node never forgets a module, so a changed one needs a new URL. */
const imported = new Map<string, { readonly first: string; last: string; failures: number }>();

/** Imports the handlers of a registry, adding to `problems` those that cannot be had. */
export async function loadHandlers({ policies }: Registry, problems: Problem[]): Promise<Handlers> {
  const handlers = new Map<Policy, Handler>();
  const modules = new Map<string, Promise<Exports>>();
  for (const policy of policies) {
    const { body } = policy;
    if (body.kind !== 'handler') continue;
    const loading = modules.get(body.path) ?? importModule(body.path);
    modules.set(body.path, loading);
    try {
      const module = await loading;
      // CommonJS exports sit on `default`, and those of compiled TypeScript one level further down.
      const common = Object(module.default) as Exports;
      const handler = [module, common]
        .map((each) => (Object.hasOwn(each, body.export) ? each[body.export] : undefined))
        .find((value) => typeof value === 'function');
      if (handler) handlers.set(policy, handler as Handler);
      else {
        const missing =
          body.export === 'default'
            ? 'has no default export that is a function'
            : `exports no function "${body.export}"`;
        const suggestion = didYouMean(
          body.export,
          [...Object.keys(module), ...Object.keys(common)].filter((name) => name !== body.export),
        );
        problems.push(policy.problem('handler', `The module of ${body.text} ${missing}.${suggestion}`));
      }
    } catch (error) {
      const advice =
        (error as { code?: unknown } | null)?.code === 'ERR_UNKNOWN_FILE_EXTENSION'
          ? ' TypeScript handlers need a loader, such as tsx.'
          : '';
      problems.push(policy.problem('handler', `Cannot load ${body.text}: ${messageOf(error)}.${advice}`));
    }
  }
  return handlers;
}

async function importModule(path: string): Promise<Exports> {
  const file = realpathSync(handlerFile(path) ?? path);
  const content = createHash('sha256').update(readFileSync(file)).digest('hex').slice(0, 16);
  const state = imported.get(file) ?? { first: content, last: content, failures: 0 };
  imported.set(file, state);
  if (state.last !== content) Reflect.deleteProperty(require.cache, file);
  state.last = content;
  const url = pathToFileURL(file);
  // Unchanged, it is the very module that the application may have imported too.
  if (content !== state.first || state.failures > 0) url.search = `${content}-${state.failures}`;
  try {
    return (await import(url.href)) as Exports;
  } catch (error) {
    state.failures++;
    throw error;
  }
}
