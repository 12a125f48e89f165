import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { invalidPolicy, type Problem } from '../common/errors';
import { didYouMean } from '../common/suggest';
import { type Entry, list } from './entry';
import { violations } from './json-schema';
import { readNamedConditions } from './named-conditions';
import type { Policy, Registry } from './policy';
import { readPolicy } from './read-policy';
import { readYamlFile } from './yaml-file';

interface Source {
  readonly path?: string;
  /** What the file would hold, if there is none. */
  readonly document?: object;
  /** Whether the module of a handler has to be on disk. */
  readonly needsFile?: (path: string) => boolean;
}

/**
 * The valid policies of a file, and all that is wrong with the rest. Throws only if the file is not YAML at all.
 */
export function inspectRegistry(
  file: string,
  { path = resolve(file), document: given, needsFile = () => true }: Source = {},
): { registry: Registry; problems: Problem[] } {
  const { value, lineOf } = given ? { value: given, lineOf: () => undefined } : readYamlFile(path, file);
  const document = value as {
    policies?: unknown;
    conditions?: Record<string, string>;
    functions?: string | string[];
    schemas?: string | string[];
  };
  const entries: unknown[] = Array.isArray(document.policies) ? document.policies : [];
  const nameAt = (index: number): string | undefined => {
    const name = (entries[index] as { name?: unknown } | null | undefined)?.name;
    return typeof name === 'string' ? name : undefined;
  };

  const found = violations('policies.schema.json', value).map((each) => ({
    ...each,
    index: each.path[0] === 'policies' ? Number(each.path[1]) : NaN,
  }));
  const problems: Problem[] = found.map(({ path: at, index, message }) => ({
    file,
    line: lineOf(at),
    policy: nameAt(index),
    message,
  }));
  const malformed = new Set(found.map(({ index }) => index));
  const firstLines = new Map<string, number | undefined>();
  const policies: Policy[] = [];
  for (const [index, entry] of entries.entries()) {
    const name = nameAt(index);
    const line = lineOf(['policies', index, 'name']);
    if (name !== undefined && firstLines.has(name)) {
      problems.push({
        file,
        line,
        policy: name,
        message: `Duplicate name: ${given ? 'an earlier policy' : `the policy on line ${firstLines.get(name) ?? 0}`} has it too.`,
      });
    } else if (name !== undefined) firstLines.set(name, line);
    const policy = malformed.has(index)
      ? undefined
      : readPolicy(entry as Entry, { file, path, index, lineOf }, problems);
    if (policy?.body.kind === 'handler' && needsFile(policy.body.path) && handlerFile(policy.body.path) === undefined) {
      problems.push(
        policy.problem(
          'handler',
          `The handler's file does not exist: ${policy.body.text}. Its path is relative to the policy file.${nearFile(policy.body)}`,
        ),
      );
    } else if (policy) policies.push(policy);
  }

  const sound = <Key extends keyof typeof document>(key: Key) =>
    found.some(({ path: at }) => at[0] === key) ? undefined : document[key];
  const registry = {
    file,
    policies,
    conditions: readNamedConditions(
      sound('conditions') ?? {},
      (head) => lineOf(['conditions', head]),
      (message, line) => problems.push({ file, line, message }),
    ),
    functions: new Set(list(sound('functions')).map((name) => name.trim().toLowerCase())),
    schemas: list(sound('schemas')).map((name) => name.trim()),
    apis: new Set(policies.flatMap((policy) => policy.apis ?? [])),
  };
  return { registry, problems };
}

/** A TypeScript loader maps `./a.js` to `./a.ts`, as the compiler does. */
export function handlerFile(path: string): string | undefined {
  return [path, path.replace(/\.([cm]?)js$/, '.$1ts')].find((candidate) => {
    try {
      return statSync(candidate).isFile();
    } catch {
      return false;
    }
  });
}

function nearFile({ text, path }: { text: string; path: string }): string {
  const folder = text.slice(0, Math.max(0, text.lastIndexOf(basename(path))));
  try {
    return didYouMean(
      folder + basename(path),
      readdirSync(dirname(path)).map((name) => folder + name),
    );
  } catch {
    return '';
  }
}

export function throwProblems(problems: readonly Problem[]): void {
  if (problems.length > 0) throw invalidPolicy([...problems].sort((a, b) => (a.line ?? 0) - (b.line ?? 0)));
}
