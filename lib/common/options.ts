import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ProtectOptions } from './api';
import { resolveLimits } from './limits';
import { isPromise } from './eventually';
import { isPlainObject } from './kinds';
import { didYouMean } from './suggest';

/** JavaScript callers have no compiler, and a misspelt `mode` or `user` must not pass for the default. */
export function checkKeys(value: unknown, what: string, known: readonly string[]): void {
  if (typeof value !== 'object' || value === null)
    throw new TypeError(`${what} must be an object: { ${known.join(', ')} }.`);
  const unknown = Object.keys(value).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new TypeError(
      `${what} has the unknown key "${unknown}".${didYouMean(unknown, known)} It takes ${known.join(', ')}.`,
    );
}

export function oneOf<Choice extends string>(
  name: string,
  given: Choice | undefined,
  choices: readonly [Choice, Choice],
): Choice {
  if (given === undefined || choices.includes(given)) return given ?? choices[0];
  throw new TypeError(`The option "${name}" must be "${choices[0]}" or "${choices[1]}".`);
}

export function requireText(value: unknown, what: string): string {
  if (typeof value === 'string' && value.trim() !== '') return value;
  throw new TypeError(`${what} must be text that is not empty.`);
}

export type Options = ReturnType<typeof readOptions>;

export function readOptions(options: ProtectOptions) {
  checkKeys(options, "protect()'s second argument", [
    'policies',
    'handlers',
    'mode',
    'uncovered',
    'context',
    'afterResponse',
    'prepare',
    'limits',
  ]);
  if (options.prepare !== undefined && typeof options.prepare !== 'boolean')
    throw new TypeError('The option "prepare" must be true or false.');
  const { policies, handlers = {} } = options;
  const document = isPlainObject(policies) && !('href' in policies) ? policies : undefined;
  const file = document
    ? 'policies'
    : typeof policies === 'object' && (policies as unknown) !== null
      ? fileURLToPath(policies as URL)
      : requireText(policies, 'The option "policies", the path of the policy file or its content as an object,');
  const path = resolve(file);
  if (
    typeof handlers !== 'object' ||
    Object.values(handlers).some((module) => Object(module) !== module || isPromise(module))
  )
    throw new TypeError(
      'The option "handlers" must map paths to modules that have loaded, as in { "./handlers.js": handlers }.',
    );
  return {
    file,
    path,
    document,
    /** By their absolute paths. */
    handlers: new Map(Object.entries(handlers).map(([name, module]) => [resolve(dirname(path), name), module])),
    mode: oneOf('mode', options.mode, ['enforce', 'shadow']),
    uncovered: oneOf('uncovered', options.uncovered, ['empty', 'error']),
    context: oneOf('context', options.context, ['ambient', 'explicit']),
    afterResponse: oneOf('afterResponse', options.afterResponse, ['keep', 'refuse']),
    prepare: options.prepare,
    limits: resolveLimits(options.limits),
  };
}
