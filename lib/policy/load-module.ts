import { createHash } from 'node:crypto';
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { handlerFile } from './registry';

/** The content of each module when it was first and last loaded. Node never forgets an ES module, so a changed one needs a new URL. */
const loaded = new Map<string, { readonly first: string; last: string; failures: number }>();

const NEEDS_IMPORT = /^ERR_REQUIRE_(ESM|ASYNC_MODULE|CYCLE_MODULE)$/;
const CANNOT_IMPORT = /^ERR_VM_DYNAMIC_IMPORT/;

const codeOf = (error: unknown) => String((error as { code?: unknown } | null)?.code);

/** CommonJS is loaded by `require`, which test runners follow. Jest has no `import()` unless Node is started with a flag. */
export async function loadModule(path: string): Promise<object> {
  const file = realpathSync(handlerFile(path) ?? path);
  const load = createRequire(file);
  const content = createHash('sha256').update(readFileSync(file)).digest('hex').slice(0, 16);
  const state = loaded.get(file) ?? { first: content, last: content, failures: 0 };
  loaded.set(file, state);
  if (state.last !== content) Reflect.deleteProperty(load.cache, file);
  state.last = content;
  if (!isEsModule(file)) {
    try {
      const module = Object(load(file)) as object;
      if (!types.isModuleNamespaceObject(module)) return module;
    } catch (error) {
      // A TypeScript loader may serve `import` alone.
      const isUncompiled = /\.c?ts$/.test(file) && (error as Error | null)?.name === 'SyntaxError';
      if (!isUncompiled && !NEEDS_IMPORT.test(codeOf(error))) throw error;
    }
  }
  const url = pathToFileURL(file);
  // Unchanged, it is the very module that the application may have imported too.
  if (content !== state.first || state.failures > 0) url.search = `${content}-${state.failures}`;
  try {
    return (await import(url.href)) as object;
  } catch (error) {
    if (CANNOT_IMPORT.test(codeOf(error))) return Object(load(file)) as object;
    state.failures++;
    throw error;
  }
}

function isEsModule(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest)) return /"type"\s*:\s*"module"/.test(readFileSync(manifest, 'utf8'));
    if (folder === dirname(folder)) return false;
  }
}
