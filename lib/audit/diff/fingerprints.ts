import { createHash } from 'node:crypto';
import { mentions } from '../../dialects/dialect';
import { alternativesOf, type Policy, type Registry, type Snippet, snippetsOf } from '../../policy/policy';
import { Handlers } from './handlers';

/** No dialect is known, so a string that looks like one counts too. */
const NAMED = /:([A-Za-z_]\w*)/g;
/** Where anything but a name follows, such as a comment, it could be any table. */
const FOLLOWED = /:(readable|updatable)\b(?:\s*\(((?:[\w\s.$]|"[^"]*"|`[^`]*`)*)\))?/g;

/** On SQLite these are other names for an integer key. */
const ROWID = /\b(?:rowid|_rowid_?|oid)\b/i;

/** Tells whether two policies have the same body, without running any handler: a pull request's code is not to be trusted. */
export class Fingerprints {
  readonly handlers: Handlers;
  private readonly snippets = new Map<Snippet, string>();
  private readonly sources = new Map<Snippet, { conditions: string[]; parents: Policy[] }>();

  constructor(
    private readonly before: Registry,
    private readonly after: Registry,
  ) {
    this.handlers = new Handlers(before, after);
  }

  /** The named conditions that a policy uses, and those that they use. */
  conditions(policy: Policy): Set<string> {
    return new Set(this.sourcesOf(policy).flatMap((each) => each.conditions));
  }

  /** The policies of the tables that it follows, and of those that they follow. */
  followed(policy: Policy): Set<Policy> {
    const parentsOf = (each: Policy) => this.sourcesOf(each).flatMap(({ parents }) => parents);
    const found = new Set(parentsOf(policy));
    for (const each of found) for (const parent of parentsOf(each)) found.add(parent);
    return found;
  }

  private sourcesOf(policy: Policy) {
    return [...snippetsOf(policy), ...policy.defaults.flatMap(({ value }) => value ?? [])].flatMap((snippet) => {
      this.snippet(policy, snippet);
      return this.sources.get(snippet) ?? [];
    });
  }

  /** Of a `where` or a handler. */
  body(policy: Policy): string {
    const { body } = policy;
    return body.kind === 'where' ? this.snippet(policy, body.where) : this.handlers.print(policy);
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
    const followed = [...all.matchAll(FOLLOWED)].map(([, kind, table]) => ({
      updates: kind === 'updatable',
      governing: policies.filter((each) => mayGovern(each, table, kind === 'updatable', all)),
    }));
    this.sources.set(snippet, {
      conditions: [...texts.keys()].map((head) => head.replace(/\(.*/, '')),
      parents: followed.flatMap(({ governing }) => governing),
    });
    const parents = followed.map(({ updates, governing }) =>
      governing.map((each) => [
        each.apis,
        each.actions.filter((action) => action === 'read' || (updates && action === 'update')),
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
}

function withoutLines(terms: unknown): string {
  return JSON.stringify(terms, (key, value: unknown) => (key === 'line' ? undefined : value));
}

/** Whether a policy could apply to a followed table, going by the names in the SQL that follows it. */
function mayGovern(
  { trigger, phase, actions }: Policy,
  followed: string | undefined,
  updates: boolean,
  sql: string,
): boolean {
  const isUsed = (column: string) =>
    followed === undefined ||
    /\*|\bnatural\b/i.test(sql) ||
    ROWID.test(`${sql} ${column}`) ||
    mentions(sql, column) ||
    mentions(sql.replace(FOLLOWED, ''), followed);
  return (
    phase === 'pre' &&
    trigger.kind !== 'aggregate' &&
    (actions.includes('read') || (updates && actions.includes('update'))) &&
    trigger.columns.some(
      ({ table, column }) =>
        (table === undefined || mentions(followed ?? sql, table)) && (column === undefined || isUsed(column)),
    )
  );
}

/** Layout is no change, except where a quote or a comment could give a space or a line break a meaning. */
export function conditionKey(sql: string): string {
  if (/["`$#[\\]|--|\/\*/.test(sql)) return `where ${sql.trim()}`;
  return `where ${sql.trim().replace(/('[^']*')|[ \t\n]+/g, (_, string?: string) => string ?? ' ')}`;
}
