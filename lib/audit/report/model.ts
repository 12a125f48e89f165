import { readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import type { Table } from '../../catalog/table';
import { groupBy, unique } from '../../common/collections';
import type { Action, Phase } from '../../common/decision';
import type { BoundRegistry } from '../../policy/bind';
import { loadHandlers } from '../../policy/handler-modules';
import { grants, isBoundary, type Policy, type Registry } from '../../policy/policy';
import { handlerFile } from '../../policy/registry';
import { type Access, ACTIONS, describeMatch, type Level, levelOf } from '../access/access';
import { apisOn, type Way, waysTo } from '../access/matrix';
import { columnsToProbe, describeProbe } from '../access/probes';
import { ALL_ROWS, ALL_ROWS_WITHIN, describeRestriction, termsOf } from './wording';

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
  readonly boundary: boolean;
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
  readonly conditions: readonly { readonly head: string; readonly sql: string }[];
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
        boundary: isBoundary(policy),
        terms: termsOf(policy),
        handler,
      };
    }),
    conditions: [...registry.conditions.values()].map(({ name, parameters, body }) => ({
      head: `:${name}${parameters.length > 0 ? `(${parameters.join(', ')})` : ''}`,
      sql: body.sql.trim(),
    })),
    modules: paths.map((path) => ({ path: shown(path), source: readFileSync(path, 'utf8') })),
  };
}

function gridOf(bound: BoundRegistry, action: Action, table: Table): Grid {
  const columns = [...columnsToProbe([bound], table), ...(action === 'read' ? [undefined] : [])];
  const ruleOf = ({ probe, access }: Way): Rule => ({
    when: describeProbe(probe, (each) => bound.catalog.label(each)),
    level: levelOf(access),
    effects: effectsOf(access, action),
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

function effectsOf({ covered, applied, restrictions, defaults }: Access, action: Action): Effect[] {
  if (!covered) return [];
  const restricting = groupBy(restrictions, ({ policy }) => policy);
  const effects = [...restricting]
    .toSorted(([a], [b]) => boundariesFirst(a, b))
    .map(([policy, own]) => ({
      policy: policy.name,
      effect: unique(own.map(describeRestriction)).join('; '),
      unless: describeMatch(policy.unless),
    }));
  const filled = [...groupBy(defaults, ({ column }) => column).values()]
    .flatMap((rivals) => rivals.slice(0, 1))
    .map(({ applied: { bound }, column, value }) => ({
      policy: bound.policy.name,
      effect: `${column.name} defaults to ${value.sql.trim()}`,
    }));
  // A check keeps no row from being updated, and `references` nobody from writing.
  const holding = restrictions.filter(({ kind }) => kind !== 'references' && (kind !== 'check' || action !== 'update'));
  const isFiltered = holding.some(({ kind, policy }) => kind !== 'post' && grants(policy));
  const opening = applied
    .map(({ bound }) => bound.policy)
    .filter((policy) => !isFiltered && !holding.some((each) => each.policy === policy));
  const words = {
    pre: holding.some(({ policy }) => isBoundary(policy)) ? ALL_ROWS_WITHIN : ALL_ROWS,
    post: 'not masked',
  };
  const opened = opening
    .filter((policy) => !isBoundary(policy))
    .map(({ name, phase, otherwise }) => ({ policy: name, effect: words[otherwise ? 'post' : phase] }));
  const bounding = [...restricting.keys()].filter(isBoundary).length;
  return [...effects.slice(0, bounding), ...opened, ...effects.slice(bounding), ...filled];
}

function boundariesFirst(a: Policy, b: Policy): number {
  return Number(isBoundary(b)) - Number(isBoundary(a));
}
