import { dump } from 'js-yaml';
import type { Catalog } from '../../catalog/catalog';
import { unique } from '../../common/collections';
import type { Action } from '../../common/decision';
import { printable } from '../../common/errors';
import { quotePart } from '../../policy/column-spec';
import { plural } from '../words';
import type { Habit, Obstacle, Traffic } from './traffic';

export interface DraftPolicy {
  readonly name: string;
  readonly description: string;
  readonly apis?: readonly string[];
  readonly actions?: readonly Action[];
  readonly fields?: readonly string[];
  readonly aggregate?: readonly string[];
  readonly allow: true;
}

export interface Draft {
  readonly document: {
    readonly version: 1;
    readonly functions?: readonly string[];
    readonly policies: readonly DraftPolicy[];
  };
  readonly yaml: string;
  /** What a person has to deal with before enforcing it. */
  readonly notes: readonly string[];
  /** False if some of the logged statements would be stopped all the same. */
  readonly complete: boolean;
}

const VERBS: Readonly<Record<Action, string>> = {
  read: 'reads',
  insert: 'inserts into',
  update: 'updates',
  delete: 'deletes from',
};

/** The schemas that a log may name. It writes `schema.table` for a table outside the search path. */
export function schemasIn({ habits }: Traffic): string[] {
  return unique(habits.flatMap(({ table }) => (table.includes('.') ? table.split('.', 1) : [])));
}

/** Policies that admit the logged traffic and as little else as can be said without row conditions. */
export function draftPolicies(traffic: Traffic, catalog: Catalog | undefined, remarks: readonly string[]): Draft {
  const notes = [...remarks, ...traffic.obstacles.map(describeObstacle)];
  const taken = new Set<string>();
  const nameOf = (...words: string[]): string => {
    const stem =
      words
        .join(' ')
        .toLowerCase()
        .match(/[\p{L}\p{N}]+/gu)
        ?.join('-') ?? '';
    let name = stem;
    for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
    taken.add(name);
    return name;
  };

  const policies = traffic.habits.flatMap((habit): DraftPolicy[] => {
    const { api, action, whole } = habit;
    if (api?.startsWith('/')) {
      notes.push(`A policy cannot list the API "${api}". Give it a name, or a method as in "GET ${api}".`);
      return [];
    }
    const place = locate(habit, catalog, notes);
    if (!place) return [];
    if (api === null)
      notes.push(
        'Some statements ran with no API, as in middleware before a route matches. Their policies are general, so they hold under every API.',
      );
    if (whole && action !== 'delete')
      notes.push(
        `${api ?? 'Code outside any API'} ${VERBS[action]} ${habit.table} with no column, which only a wildcard covers. Name a column in that statement to narrow it.`,
      );
    const head = (word: string, verb: string) => ({
      name: nameOf(api ?? 'general', word, habit.table),
      description: `${api ?? 'Code outside any API'} ${verb} ${habit.table}.`,
      ...(api !== null && { apis: [api] }),
      ...(action !== 'read' && { actions: [action] }),
    });
    const fields = (whole ? ['*'] : place.columns.map(quotePart)).map((column) => `${place.table}.${column}`);
    const counts = habit.counts && !whole;
    return [
      ...(fields.length > 0 ? [{ ...head(action, VERBS[action]), fields, allow: true as const }] : []),
      ...(counts ? [{ ...head('count', 'counts'), aggregate: [`count(${place.table}.*)`], allow: true as const }] : []),
    ];
  });
  const { functions } = traffic;
  if (functions.length > 0)
    notes.push('What a stored function reads is not filtered. Review each one under "functions".');
  const document = { version: 1 as const, ...(functions.length > 0 && { functions }), policies };
  const complete = traffic.obstacles.length === 0 && !traffic.habits.some(({ api }) => api?.startsWith('/'));
  return { document, yaml: toYaml(document, traffic.statements, unique(notes)), notes: unique(notes), complete };
}

/** The table as a policy writes it, and those of its logged columns that still exist. */
function locate({ table: label, columns }: Habit, catalog: Catalog | undefined, notes: string[]) {
  const logged = [...columns].sort();
  if (!catalog) {
    const dot = label.indexOf('.');
    const parts = dot > 0 && dot < label.length - 1 ? [label.slice(0, dot), label.slice(dot + 1)] : [label];
    if (parts.length > 1) notes.push(`"${label}" is taken for a schema and a table. Give a database to be sure.`);
    return { table: parts.map(quotePart).join('.'), columns: logged };
  }
  const table = catalog.tables.find((each) => catalog.label(each) === label);
  const gone = table
    ? logged.filter((name) => !catalog.column(table, name)).map((name) => `${label}.${name}`)
    : [label];
  for (const name of gone) notes.push(`The database no longer has ${name}, so the draft leaves it out.`);
  if (!table) return undefined;
  return {
    table: (table.name === label ? [label] : [table.schema, table.name]).map(quotePart).join('.'),
    columns: logged.filter((name) => catalog.column(table, name)),
  };
}

function describeObstacle({ api, code, count, example }: Obstacle): string {
  const statements = `${plural(count, 'statement')}${api === null ? '' : ` of ${api}`}`;
  const sentence =
    code === 'NO_CONTEXT'
      ? `${statements} ran on behalf of nobody, which is always refused. Wrap that code in estrela.runAs() or estrela.unrestricted(), and learn again.`
      : code === 'ENFORCED'
        ? `${statements} had been stopped by enforcement. The draft does not admit that traffic.`
        : `${statements} could not be read (${code}) and will be refused. "estrela explain" says why.`;
  return example === undefined ? sentence : `${sentence} For example: ${example}`;
}

function toYaml({ policies, ...head }: Draft['document'], statements: number, notes: readonly string[]): string {
  const comments = [
    `Drafted by "estrela learn" from ${plural(statements, 'statement')}.`,
    'Each policy lets every row through, to every user. Replace "allow: true" with a "where" wherever that is too much.',
    ...notes.flatMap((note) => ['', note]),
  ];
  const entries = policies.map((policy) => dump([policy], { flowLevel: 2, lineWidth: -1 }).replace(/^(?=.)/gm, '  '));
  return [
    ...comments.map((comment) => `# ${printable(comment).replace(/[\ufffe\uffff\p{Cs}]/gu, '?')}`.trimEnd()),
    dump(head, { flowLevel: 1 }),
    policies.length === 0 ? 'policies: []\n' : `policies:\n${entries.join('\n')}`,
  ].join('\n');
}
