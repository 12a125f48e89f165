import { readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import type { Table } from '../../catalog/table';
import { groupBy, unique } from '../../common/collections';
import type { Action, Phase } from '../../common/decision';
import type { BoundRegistry } from '../../policy/bind';
import { loadHandlers } from '../../policy/handler-modules';
import type { Policy, Registry } from '../../policy/policy';
import { handlerFile } from '../../policy/registry';
import { type Access, ACTIONS, describeUnless, type Level, levelOf, type Restriction } from '../access/access';
import { apisOn, type Way, waysTo } from '../access/matrix';
import { columnsToProbe, describeProbe } from '../access/probes';

/** What one policy does in one cell, in words. */
export interface Effect {
  readonly policy: string;
  readonly effect: string;
  /** The users whom it spares. */
  readonly unless?: string;
}

/** Access by one kind of statement. `when` is empty for the column on its own. */
export interface Rule {
  readonly when: string;
  readonly level: Level;
  readonly effects: readonly Effect[];
}

export interface Cell {
  readonly level: Level;
  readonly rules: readonly Rule[];
}

/** One action on one table. */
export interface Grid {
  readonly action: Action;
  readonly table: string;
  /** APIs that fare alike share a column. The first has none: it is every API that is not listed. */
  readonly apis: readonly (readonly string[])[];
  /** Columns that fare alike share a row. Null is the table with no column, as `count(*)` reads it. */
  readonly rows: readonly { readonly columns: readonly (string | null)[]; readonly cells: readonly Cell[] }[];
}

export interface PolicyCard {
  readonly name: string;
  readonly description?: string;
  readonly line?: number;
  readonly phase: Phase;
  readonly actions: readonly Action[];
  readonly apis?: readonly string[];
  /** Its keys, as headings and their text. */
  readonly terms: readonly (readonly [heading: string, text: string])[];
  readonly handler?: { readonly module: string; readonly source?: string };
}

export interface Report {
  readonly file: string;
  readonly notes: readonly string[];
  readonly functions: readonly string[];
  readonly schemas: readonly string[];
  readonly grids: readonly Grid[];
  readonly policies: readonly PolicyCard[];
  readonly modules: readonly { readonly path: string; readonly source: string }[];
}

export async function buildReport(registry: Registry, bound: BoundRegistry, notes: readonly string[]): Promise<Report> {
  // A handler that cannot be loaded here still has its module's text in the report.
  const handlers = await loadHandlers(registry, []);
  const shown = (path: string) =>
    relative(dirname(resolve(registry.file)), handlerFile(path) ?? path).replaceAll(sep, '/');
  const paths = unique(
    registry.policies.flatMap(({ body }) => (body.kind === 'handler' ? (handlerFile(body.path) ?? []) : [])),
  );
  const tables = bound.catalog.tables.toSorted((a, b) => (bound.catalog.label(a) < bound.catalog.label(b) ? -1 : 1));
  return {
    file: registry.file,
    notes,
    functions: [...registry.functions],
    schemas: registry.schemas,
    grids: ACTIONS.flatMap((action) => tables.map((table) => gridOf(bound, action, table))),
    policies: registry.policies.map((policy) => {
      const { name, description, phase, actions, apis, body } = policy;
      const handler =
        body.kind === 'handler' ? { module: shown(body.path), source: handlers.get(policy)?.toString() } : undefined;
      return {
        name,
        description,
        line: policy.problem('name', '').line,
        phase,
        actions,
        apis,
        terms: termsOf(policy),
        handler,
      };
    }),
    modules: paths.map((path) => ({ path: shown(path), source: readFileSync(path, 'utf8') })),
  };
}

function gridOf(bound: BoundRegistry, action: Action, table: Table): Grid {
  const columns = [...columnsToProbe([bound], table), ...(action === 'read' ? [undefined] : [])];
  const ruleOf = ({ probe, access }: Way): Rule => ({
    when: describeProbe(probe, (each) => bound.catalog.label(each)),
    level: levelOf(access),
    effects: effectsOf(access),
  });
  const cellsUnder = (api: string | null): Cell[] =>
    columns.map((column) => {
      const { level, alone, others } = waysTo(bound, action, api, table, column);
      const first = ruleOf(alone);
      const isAsAlone = (rule: Rule) => isSame({ ...rule, when: '' }, first);
      const rules = others.map(ruleOf).filter((rule) => !isAsAlone(rule));
      return { level, rules: [first, ...new Map(rules.map((rule) => [rule.when, rule])).values()] };
    });
  const alike = [
    ...groupBy(
      apisOn(bound, table, action).map((api) => ({ api, cells: cellsUnder(api) })),
      ({ cells }) => JSON.stringify(cells),
    ).values(),
  ];
  const rows = columns.map((column, index) => ({
    column: column?.name ?? null,
    cells: alike.flatMap(([first]) => first?.cells[index] ?? []),
  }));
  return {
    action,
    table: bound.catalog.label(table),
    apis: alike.map((group, index) => (index === 0 ? [] : group.flatMap(({ api }) => api ?? []))),
    rows: [...groupBy(rows, ({ cells }) => JSON.stringify(cells)).values()].map((group) => ({
      columns: group.map(({ column }) => column),
      cells: group[0]?.cells ?? [],
    })),
  };
}

function isSame(a: Rule, b: Rule): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

function effectsOf({ covered, applied, restrictions }: Access): Effect[] {
  if (!covered) return [];
  const restricting = groupBy(restrictions, ({ policy }) => policy);
  const effects = [...restricting].map(([policy, own]) => ({
    policy: policy.name,
    effect: unique(own.map(describeRestriction)).join('; '),
    unless: describeUnless(policy),
  }));
  if (restrictions.some(({ kind }) => kind !== 'post')) return effects;
  const opening = applied.map(({ bound }) => bound.policy).filter((policy) => !restricting.has(policy));
  const words = { pre: 'all rows', post: 'not masked' };
  return [...opening.map(({ name, phase }) => ({ policy: name, effect: words[phase] })), ...effects];
}

function describeRestriction(restriction: Restriction): string {
  const { body, check, filterable } = restriction.policy;
  const condition = body.kind === 'where' ? `rows where ${body.sql.trim()}` : 'rows that its handler admits';
  switch (restriction.kind) {
    case 'closed':
      return 'no rows';
    case 'filter':
      return condition;
    case 'check':
      return check === undefined ? condition : `afterwards ${check.trim()}`;
    case 'group size':
      return `groups of ${restriction.size} rows or more`;
    case 'post':
      if (!restriction.masks) return 'its handler sees the rows, and may drop or add some';
      return `its handler may change the value${filterable ? ', but statements may filter and sort on the true one' : ''}`;
  }
}

function termsOf(policy: Policy): PolicyCard['terms'] {
  const { trigger, body, check, masks, needs, filterable } = policy;
  const texts = (specs: readonly { text: string }[] = []) => specs.map((spec) => spec.text).join(', ');
  const headings = { fields: 'Any of the columns', together: 'The columns together', aggregate: 'Aggregates' };
  const aggregate = trigger.kind === 'aggregate' ? trigger : undefined;
  const terms: [string, string | undefined][] = [
    [headings[trigger.kind], texts(trigger.columns)],
    ['Filters the table', trigger.kind === 'together' ? trigger.table?.table : undefined],
    ['Grouped or filtered by', texts(aggregate?.by)],
    ['Smallest group', aggregate?.minGroupSize?.toString()],
    ['Lets through', body.kind === 'allow' ? (body.allow ? 'all rows' : 'no rows') : undefined],
    ['Condition', body.kind === 'where' ? body.sql.trim() : undefined],
    ['Afterwards', check?.trim()],
    ['Spares users whose', describeUnless(policy)],
    ['Masks', texts(masks)],
    ['Handler reads', texts(needs)],
    ['True values', filterable ? 'may be filtered and sorted on' : undefined],
    ['Handler', body.kind === 'handler' ? body.text : undefined],
  ];
  return terms.flatMap(([heading, text]) => (text ? [[heading, text] as const] : []));
}
