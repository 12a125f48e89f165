import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { unique } from '../../common/collections';
import type { Policy, Registry } from '../../policy/policy';
import { handlerFile } from '../../policy/registry';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])(\.{1,2}(?:\/[^'"`\n]*)?)\1/g;
const ENDINGS = ['', '.js', '.cjs', '.mjs', '.json'];

/** Tells whether two policies have the same body, without running any handler: a pull request's code is not to be trusted. */
export class Fingerprints {
  private readonly digests = new Map<string, string>();
  private readonly unseen = new Set<string>();
  private readonly handlers = new Map<Policy, string>();

  constructor(before: Registry, after: Registry) {
    const current = new Map<string, string>();
    for (const policy of [...after.policies, ...before.policies]) {
      const { body } = policy;
      if (body.kind !== 'handler') continue;
      const module = body.text.trim().replace(/#[^#/\\]+$/, '');
      let file = handlerFile(body.path);
      if (after.policies.includes(policy)) {
        if (file !== undefined) current.set(module, file);
      } else {
        file ??= current.get(module);
        if (file !== undefined && [...current.values()].includes(file)) this.unseen.add(module);
      }
      this.handlers.set(policy, `handler ${file === undefined ? module : this.digest(file)} ${body.export}`);
    }
  }

  get notes(): string[] {
    if (this.unseen.size === 0) return [];
    return [
      `There is only one version of ${[...this.unseen].join(', ')}, so a change to that code cannot be seen. To compare handlers too, take the old file from a checkout of its own.`,
    ];
  }

  body(policy: Policy): string {
    const { body } = policy;
    return body.kind === 'where' ? conditionKey(body.sql) : (this.handlers.get(policy) ?? '');
  }

  check(policy: Policy): string {
    return policy.check === undefined ? this.body(policy) : conditionKey(policy.check);
  }

  /** Equal for policies that differ in no more than name, description, APIs and place. */
  whole(policy: Policy): string {
    const { trigger, phase, body, unless, masks, needs, filterable } = policy;
    const terms = [trigger, phase, body.kind === 'allow' && body.allow, unless, masks, needs, filterable];
    const text = JSON.stringify(terms, (key, value: unknown) => (key === 'line' ? undefined : value));
    return JSON.stringify([text, this.body(policy), this.check(policy)]);
  }

  /** A handler is its module and all that this imports by a relative path. */
  private digest(entry: string): string {
    const known = this.digests.get(entry);
    if (known !== undefined) return known;
    const hash = createHash('sha256');
    const files = new Set([entry]);
    for (const file of files) {
      const source = readFileSync(file, 'utf8').replaceAll('\r\n', '\n');
      hash.update(`${source.length} ${source}`);
      for (const specifier of unique([...source.matchAll(RELATIVE_IMPORT)].map((match) => match[2] ?? ''))) {
        const path = resolve(dirname(file), specifier);
        const candidates = [...ENDINGS.map((ending) => path + ending), join(path, 'index.js')];
        const imported = candidates.map(handlerFile).find((each) => each !== undefined);
        if (imported !== undefined) files.add(imported);
      }
    }
    const digest = hash.digest('hex');
    this.digests.set(entry, digest);
    return digest;
  }
}

/** Layout is no change, except where a quote or a comment could give a space or a line break a meaning. */
function conditionKey(sql: string): string {
  if (/["`$#[\\]|--|\/\*/.test(sql)) return `where ${sql.trim()}`;
  return `where ${sql.trim().replace(/('[^']*')|[ \t\n]+/g, (_, string?: string) => string ?? ' ')}`;
}
