import { messageOf, type Problem } from '../common/errors';
import { didYouMean } from '../common/suggest';
import { loadModule } from './load-module';
import type { Policy, Registry } from './policy';
import { handlerFile } from './registry';

export type Handler = (input: unknown, context: object) => unknown;
export type Handlers = ReadonlyMap<Policy, Handler>;

type Exports = Record<string, unknown>;

/** Loads the handlers of a registry, adding to `problems` those that cannot be had. `given` are modules by their paths. */
export async function loadHandlers(
  { policies }: Registry,
  problems: Problem[],
  given: ReadonlyMap<string, object> = new Map(),
): Promise<Handlers> {
  const handlers = new Map<Policy, Handler>();
  const modules = new Map([...given].map(([path, module]) => [path, Promise.resolve(exportsOf(module))]));
  for (const policy of policies) {
    const { body } = policy;
    if (body.kind !== 'handler') continue;
    const loading = modules.get(body.path) ?? loadModule(body.path).then(exportsOf);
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
      const advice = /\.[cm]?ts$/.test(handlerFile(body.path) ?? '')
        ? 'TypeScript handlers need a loader, such as tsx. Or import'
        : 'Under a test runner or a bundler, import';
      problems.push(
        policy.problem(
          'handler',
          `Cannot load ${body.text}: ${messageOf(error)}. ${advice} the module yourself, and pass it in the option "handlers".`,
        ),
      );
    }
  }
  return handlers;
}

/** `module.exports = handler` is a default export. */
function exportsOf(module: object): Exports {
  return (typeof module === 'function' ? { default: module } : module) as Exports;
}
