import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { unique } from '../../common/collections';
import { mentions } from '../../dialects/dialect';
import { alternativesOf, type Policy, type Registry, type Snippet } from '../../policy/policy';
import { handlerFile } from '../../policy/registry';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])(\.{1,2}(?:\/[^'"`\n]*)?)\1/g;
/** No dialect is known, so a string that looks like one counts too. */
const NAMED = /:([A-Za-z_]\w*)/g;
const FOLLOWED = /:(readable|updatable)\s*\(([^]*?)\)/g;
const ENDINGS = ['', '.js', '.cjs', '.mjs', '.json'];

/** Tells whether two policies have the same body, without running any handler: a pull request's code is not to be trusted. */
export class Fingerprints {
  private readonly digests = new Map<string, string>();
  private readonly unseen = new Set<string>();
  private readonly handlers = new Map<Policy, string>();

  private readonly snippets = new Map<Snippet, string>();

  constructor(
    private readonly before: Registry,
    private readonly after: Registry,
  ) {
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

  /** Of a `where` or a handler. */
  body(policy: Policy): string {
    const { body } = policy;
    return body.kind === 'where' ? this.snippet(policy, body.where) : (this.handlers.get(policy) ?? '');
  }

  /** SQL is its text, the named conditions in it, and the policies of the tables that it follows. */
  snippet(policy: Policy, snippet: Snippet): string {
    let print = this.snippets.get(snippet);
    if (print !== undefined) return print;
    // A file with a cycle does not load, but it can be compared.
    this.snippets.set(snippet, 'cycle');
    const { conditions, policies } = this.before.policies.includes(policy) ? this.before : this.after;
    const texts = new Map([['', snippet.sql]]);
    for (const text of texts.values())
      for (const [, name = ''] of text.matchAll(NAMED)) {
        const named = conditions.get(name);
        if (named) texts.set(`${name}(${named.parameters.join()})`, named.body.sql);
      }
    const all = [...texts.values()].join('\n');
    const parents = [...all.matchAll(FOLLOWED)].map(([, kind, table = '']) =>
      policies
        .filter((each) => mayGovern(each, table, kind === 'updatable', all))
        .map((each) => [
          each.apis,
          each.actions.filter((action) => action === 'read' || (kind === 'updatable' && action === 'update')),
          this.filtering(each),
        ]),
    );
    print = createHash('sha256')
      .update(JSON.stringify([[...texts].map(([head, sql]) => [head, conditionKey(sql)]), parents]))
      .digest('hex');
    this.snippets.set(snippet, print);
    return print;
  }

  /** Equal for policies that differ in no more than name, description, APIs and place. */
  whole(policy: Policy): string {
    const { masks, needs, filterable, defaults, references } = policy;
    const checks = [policy.check, ...alternativesOf(policy).map(({ check }) => check)].map(
      (each) => each && this.snippet(policy, each),
    );
    return withoutLines([this.filtering(policy), checks, masks, needs, filterable, defaults, references]);
  }

  /** All that decides which rows and values it lets through. */
  private filtering(policy: Policy): string {
    const { trigger, phase, body, always, except, unless, otherwise } = policy;
    const print = (snippet: Snippet | undefined) => snippet && this.snippet(policy, snippet);
    return withoutLines([
      [trigger, phase, always, except, unless, body.kind === 'allow' && body.allow, this.body(policy)],
      alternativesOf(policy).map(({ when, where }) => [when, print(where)]),
      otherwise?.map(({ column, value }) => [column, print(value)]),
    ]);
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

function withoutLines(terms: unknown): string {
  return JSON.stringify(terms, (key, value: unknown) => (key === 'line' ? undefined : value));
}

/** Whether a policy could apply to a followed table, going by the names in the SQL that follows it. */
function mayGovern({ trigger, phase, actions }: Policy, followed: string, updates: boolean, sql: string): boolean {
  const isUsed = (column: string) =>
    /\*|\bnatural\b/i.test(sql) || mentions(sql, column) || mentions(sql.replace(FOLLOWED, ''), followed);
  return (
    phase === 'pre' &&
    trigger.kind !== 'aggregate' &&
    (actions.includes('read') || (updates && actions.includes('update'))) &&
    trigger.columns.some(
      ({ table, column }) =>
        (table === undefined || mentions(followed, table)) && (column === undefined || isUsed(column)),
    )
  );
}

/** Layout is no change, except where a quote or a comment could give a space or a line break a meaning. */
function conditionKey(sql: string): string {
  if (/["`$#[\\]|--|\/\*/.test(sql)) return `where ${sql.trim()}`;
  return `where ${sql.trim().replace(/('[^']*')|[ \t\n]+/g, (_, string?: string) => string ?? ' ')}`;
}
