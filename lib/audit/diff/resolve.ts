import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { unique } from '../../common/collections';
import { handlerFile } from '../../policy/registry';

/** What a specifier stands for. */
export interface Resolution {
  /** Every module that some loader or condition could choose. */
  readonly modules: readonly string[];
  /** Lockfiles. */
  readonly data: readonly string[];
  /** The entries of `package.json` that had a say, by name. */
  readonly settings: readonly (readonly [name: string, value: string])[];
}

type Manifest = Partial<
  Record<'imports' | 'dependencies' | 'devDependencies' | 'optionalDependencies', Record<string, unknown>>
> & { main?: unknown };

const ENDINGS = ['', '.js', '.cjs', '.mjs', '.json', '.node', '.ts', '.cts', '.mts', '.tsx', '.jsx'];
const LOCKFILES = ['package-lock.json', 'npm-shrinkwrap.json', 'yarn.lock', 'pnpm-lock.yaml', 'bun.lock'];

/** Undefined if it cannot be found, or is a package whose content no version pins. */
export function resolveModule(specifier: string, from: string): Resolution | undefined {
  const folder = from.endsWith(sep) ? from : dirname(from);
  if (/^\.\.?(\/|$)/.test(specifier) || isAbsolute(specifier)) return local(resolve(folder, specifier));
  return specifier.startsWith('#') ? subpath(specifier, folder) : installed(specifier, folder);
}

function local(path: string): Resolution | undefined {
  const main = manifestIn(path)?.main;
  const mains = typeof main === 'string' ? [resolve(path, main), resolve(path, main, 'index')] : [];
  const modules = [path, join(path, 'index'), ...mains]
    .flatMap((stem) => ENDINGS.map((ending) => stem + ending))
    .flatMap((each) => [each, each.replace(/\.([cm]?)js$/, '.$1ts')])
    .flatMap((each) => handlerFile(each) ?? []);
  if (modules.length === 0) return undefined;
  return { modules: unique(modules), data: [], settings: typeof main === 'string' ? [['main', main]] : [] };
}

function subpath(specifier: string, folder: string): Resolution | undefined {
  const root = upFrom(folder).find(manifestIn) ?? folder;
  const entries = Object.entries(manifestIn(root)?.imports ?? {}).flatMap(([pattern, target]) => {
    const [head = '', tail] = pattern.split('*');
    if (tail === undefined ? pattern !== specifier : !specifier.startsWith(head) || !specifier.endsWith(tail))
      return [];
    const star = specifier.slice(head.length, specifier.length - (tail?.length ?? 0));
    return [{ pattern, target, paths: targetsOf(target).map((each) => each.replaceAll('*', () => star)) }];
  });
  const found = entries
    .flatMap(({ paths }) => paths)
    .map((path) => (path.startsWith('./') ? local(resolve(root, path)) : installed(path, root)));
  const parts = found.filter((each) => each !== undefined);
  if (parts.length === 0 || parts.length < found.length) return undefined;
  return {
    modules: parts.flatMap((each) => each.modules),
    data: parts.flatMap((each) => each.data),
    settings: [
      ...entries.map(({ pattern, target }) => [`imports ${pattern}`, JSON.stringify(target)] as const),
      ...parts.flatMap((each) => each.settings),
    ],
  };
}

function targetsOf(target: unknown): string[] {
  if (typeof target === 'string') return [target];
  return Object.entries(target ?? {}).flatMap(([condition, each]) => (condition === 'types' ? [] : targetsOf(each)));
}

/** A second checkout has no `node_modules`, so a package is its declared version and the lockfile. */
function installed(specifier: string, folder: string): Resolution | undefined {
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
  const folders = upFrom(folder);
  const version = folders
    .map(manifestIn)
    .map((each) => ({ ...each?.devDependencies, ...each?.optionalDependencies, ...each?.dependencies })[name])
    .find((each) => each !== undefined);
  const copy = folders.map((each) => join(each, 'node_modules', name)).find((each) => existsSync(each));
  const isLinked = copy !== undefined && !realpathSync(copy).split(sep).includes('node_modules');
  if (typeof version !== 'string' || isLinked || /^(workspace:|file:|link:|portal:|[./*]|~\/|$)/.test(version))
    return undefined;
  const locks = folders.map((each) => LOCKFILES.flatMap((lock) => handlerFile(join(each, lock)) ?? []));
  return { modules: [], data: locks.find((each) => each.length > 0) ?? [], settings: [[name, version]] };
}

function upFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...upFrom(dirname(folder))];
}

function manifestIn(folder: string): Manifest | undefined {
  const file = handlerFile(join(folder, 'package.json'));
  return file === undefined ? undefined : (Object(JSON.parse(readFileSync(file, 'utf8').trim())) as Manifest);
}
