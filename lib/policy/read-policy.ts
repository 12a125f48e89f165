import { dirname, resolve } from 'node:path';
import { normaliseApi } from '../common/api-name';
import type { Action, Phase } from '../common/decision';
import type { Problem } from '../common/errors';
import { parseColumn } from './column-spec';
import type { AggregateSpec, Body, ColumnSpec, Policy, Scalar, Trigger } from './policy';
import type { Path } from './yaml-file';

type Many<T> = T | T[];
type ListKey = 'fields' | 'together' | 'aggregate' | 'by' | 'masks' | 'needs';

/** One entry of `policies`, as the schema has accepted it. */
export type Entry = Partial<
  Record<ListKey | 'apis', Many<string>> & Record<'description' | 'table' | 'where' | 'handler' | 'check', string>
> & {
  name: string;
  minGroupSize?: number;
  phase?: Phase;
  actions?: Many<Action>;
  allow?: boolean;
  unless?: Record<string, Many<Scalar>>;
  filterable?: boolean;
};

export interface Place {
  readonly file: string;
  readonly path: string;
  readonly index: number;
  readonly lineOf: (path: Path) => number | undefined;
}

/** Keys that mean something only in some policies. Anywhere else they would be silently idle. */
const DEPENDENT_KEYS: readonly [keys: (keyof Entry)[], fits: (entry: Entry) => boolean, where: string][] = [
  [['table'], (entry) => entry.together !== undefined, 'with "together"'],
  [['by', 'minGroupSize'], (entry) => entry.aggregate !== undefined, 'with "aggregate"'],
  [['masks', 'needs', 'filterable'], (entry) => entry.phase === 'post', 'with "phase: post"'],
  [['where', 'aggregate'], (entry) => entry.phase !== 'post', 'in a pre policy'],
  [
    ['check'],
    (entry) => list(entry.actions).some((action) => action === 'insert' || action === 'update'),
    'with the actions insert or update',
  ],
];

export function list<T>(value: Many<T> | undefined): T[] {
  return value === undefined ? [] : Array.isArray(value) ? value : [value];
}

/** Turns an entry into a policy, adding to `problems` what the schema cannot see. */
export function readPolicy(entry: Entry, place: Place, problems: Problem[]): Policy | undefined {
  const lineOf = (...path: Path) => place.lineOf(['policies', place.index, ...path]);
  const problem: Policy['problem'] = (key, message, line) => ({
    file: place.file,
    line: line ?? lineOf(key),
    policy: entry.name,
    message,
  });
  const before = problems.length;
  const report: Report = (key, message, line) => void problems.push(problem(key, message, line));

  for (const keys of [['fields', 'together', 'aggregate'] as const, ['allow', 'where', 'handler'] as const]) {
    const given = keys.filter((key) => entry[key] !== undefined);
    const has = given.length === 0 ? 'none' : given.join(' and ');
    if (given.length !== 1)
      report(given[1] ?? 'name', `A policy has exactly one of ${keys.join(', ')}; this has ${has}.`);
  }
  for (const [keys, fits, where] of DEPENDENT_KEYS) {
    for (const key of keys)
      if (entry[key] !== undefined && !fits(entry)) report(key, `"${key}" has a meaning only ${where}.`);
  }
  const actions = [...new Set(list(entry.actions ?? 'read'))];
  if ((entry.phase === 'post' || entry.aggregate !== undefined) && actions.some((action) => action !== 'read')) {
    report('actions', 'Post policies and aggregates govern reads alone.');
  }
  if (entry.phase === 'post' && entry.allow === false) report('allow', 'To let no row through, use a pre policy.');

  const columns: Columns = (key, read = parseColumn) =>
    list(entry[key]).flatMap((text, index) => {
      const line = lineOf(key, index);
      const spec = read(text, line);
      const qualified = key === 'fields' || key === 'together' || key === 'aggregate';
      const starred = key === 'fields' || key === 'aggregate';
      const form =
        key === 'aggregate'
          ? 'function(table.column)'
          : key === 'fields'
            ? 'table.column, table.* or "*"'
            : qualified
              ? 'table.column'
              : 'a column, with or without its table';
      const everything = key === 'fields' && spec?.table === undefined && spec?.column === undefined;
      if (spec && (everything || ((spec.table !== undefined || !qualified) && (spec.column !== undefined || starred))))
        return [spec];
      report(key, `Cannot read "${text}" in "${key}". Write ${form}.`, line);
      return [];
    });
  const trigger = readTrigger(entry, columns, report, lineOf('table'));
  const masks = entry.masks === undefined ? undefined : columns('masks');
  if (
    entry.phase === 'post' &&
    entry.handler !== undefined &&
    !masks &&
    trigger.columns.some((spec) => spec.column === undefined)
  ) {
    report('fields', 'A post policy with a wildcard needs "masks": the columns that its handler may change, or [].');
  }
  const policy: Policy = {
    name: entry.name,
    description: entry.description,
    index: place.index,
    trigger,
    phase: entry.phase ?? 'pre',
    apis: entry.apis === undefined ? undefined : readApis(list(entry.apis), report),
    actions,
    body: readBody(entry, place.path),
    unless: entry.unless && readUnless(entry.unless, report),
    check: entry.check,
    masks,
    needs: columns('needs'),
    filterable: entry.filterable ?? false,
    problem,
  };
  return problems.length === before ? policy : undefined;
}

type Report = (key: string, message: string, line?: number) => void;
type Columns = (key: ListKey, read?: typeof parseColumn) => ColumnSpec[];

function readTrigger(entry: Entry, columns: Columns, report: Report, tableLine?: number): Trigger {
  if (entry.aggregate !== undefined) {
    return {
      kind: 'aggregate',
      columns: columns('aggregate', parseAggregate) as AggregateSpec[],
      by: columns('by'),
      minGroupSize: entry.minGroupSize,
    };
  }
  if (entry.together === undefined) return { kind: 'fields', columns: columns('fields') };
  const table = entry.table === undefined ? undefined : parseColumn(`${entry.table}.*`, tableLine);
  if (entry.table !== undefined && !table) report('table', `Cannot read "${entry.table}" as a table.`);
  return { kind: 'together', columns: columns('together'), table };
}

function parseAggregate(text: string, line?: number): AggregateSpec | undefined {
  const [, name, argument = ''] = /^\s*(\w+)\s*\((.*)\)\s*$/.exec(text) ?? [];
  const spec = parseColumn(argument, line);
  return name === undefined || !spec ? undefined : { ...spec, text, function: name.toLowerCase() };
}

function readApis(apis: string[], report: Report): string[] {
  for (const api of apis)
    if (api.trim().startsWith('/')) report('apis', `The route "${api}" needs its method, as in "GET ${api}".`);
  return apis.map(normaliseApi);
}

function readBody({ where, handler, allow }: Entry, policyFile: string): Body {
  if (where !== undefined) return { kind: 'where', sql: where };
  if (handler === undefined) return { kind: 'allow', allow: allow === true };
  const [, path = handler, name = 'default'] = /^(.*)#([^#/\\]+)$/.exec(handler.trim()) ?? [];
  return { kind: 'handler', text: handler, path: resolve(dirname(policyFile), path.trim()), export: name };
}

function readUnless(unless: Record<string, Many<Scalar>>, report: Report): Policy['unless'] {
  return Object.entries(unless).map(([key, values]) => {
    if (!/^user(\.[^.\s]+)+$/.test(key))
      report('unless', `"${key}" is no user attribute. Write it as user.${key.replace(/^:?user\.?/, '')}.`);
    return { path: key.split('.').slice(1), values: list(values) };
  });
}
