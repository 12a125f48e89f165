import { dirname, resolve } from 'node:path';
import { normaliseApi } from '../common/api-name';
import type { Problem } from '../common/errors';
import { parseColumn } from './column-spec';
import { actionsOf, type Attributes, checkEntry, type Entry, list, type ListKey, type Report } from './entry';
import {
  type AggregateSpec,
  type Body,
  type ColumnSpec,
  type ColumnValue,
  isBoundary,
  type Policy,
  type Scalar,
  type Snippet,
  type Trigger,
  type UserMatch,
} from './policy';
import type { Path } from './yaml-file';

export interface Place {
  readonly file: string;
  readonly path: string;
  readonly index: number;
  readonly lineOf: (path: Path) => number | undefined;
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

  checkEntry(entry, report);

  const columns: Columns = (key, read = parseColumn) =>
    list(entry[key]).flatMap((text, index) => {
      const line = lineOf(key, index);
      const spec = read(text, line);
      const qualified = key === 'fields' || key === 'together' || key === 'aggregate';
      const starred = key === 'fields' || key === 'aggregate' || (key === 'except' && spec?.table !== undefined);
      const form =
        key === 'aggregate'
          ? 'function(table.column)'
          : key === 'fields'
            ? 'table.column, table.* or "*"'
            : qualified
              ? 'table.column'
              : key === 'except'
                ? 'table, table.column or schema.table.*'
                : 'a column, with or without its table';
      const everything = key === 'fields' && spec?.table === undefined && spec?.column === undefined;
      if (spec && (everything || ((spec.table !== undefined || !qualified) && (spec.column !== undefined || starred))))
        return [spec];
      const parts = text.split(',').map((part) => part.trim());
      const isList = parts.length > 1 && parts.every((part) => read(part));
      const advice = isList ? `For several, write a list: [${parts.join(', ')}]` : `Write ${form}`;
      report(key, `Cannot read "${text}" in "${key}". ${advice}.`, line);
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
    actions: actionsOf(entry),
    body: readBody(entry, place.path, lineOf, report),
    always: entry.always ?? false,
    except: columns(
      'except',
      trigger.columns.some(({ table }) => table === undefined) ? parseTableOrColumn : parseColumn,
    ),
    unless: entry.unless && readMatch('unless', entry.unless, report, lineOf('unless')),
    check: snippet('check', entry.check, lineOf('check')),
    otherwise: entry.otherwise === undefined ? undefined : readValues('otherwise', entry.otherwise, lineOf, report),
    defaults: readValues('defaults', entry.defaults ?? {}, lineOf, report),
    references: entry.references !== undefined,
    masks,
    needs: columns('needs'),
    filterable: entry.filterable ?? false,
    problem,
  };
  checkWildcards(policy, report);
  return problems.length === before ? policy : undefined;
}

type LineOf = (...path: Path) => number | undefined;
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

function snippet(key: string, sql: Scalar | null | undefined, line: number | undefined): Snippet | undefined {
  return sql === undefined || sql === null ? undefined : { key, sql: String(sql), line };
}

function readBody({ where, anyOf, handler, allow }: Entry, policyFile: string, lineOf: LineOf, report: Report): Body {
  if (where !== undefined) return { kind: 'where', where: { key: 'where', sql: where, line: lineOf('where') } };
  if (anyOf) {
    const alternatives = anyOf.map((each, index) => {
      if (!each.when && each.where === undefined)
        report('anyOf', 'An alternative needs "when", "where" or both.', lineOf('anyOf', index));
      return {
        description: each.description,
        when: each.when && readMatch('when', each.when, report, lineOf('anyOf', index, 'when')),
        where: snippet('where', each.where, lineOf('anyOf', index, 'where')),
        check: snippet('check', each.check, lineOf('anyOf', index, 'check')),
      };
    });
    return { kind: 'anyOf', alternatives };
  }
  if (handler === undefined) return { kind: 'allow', allow: allow === true };
  const [, path = handler, name = 'default'] = /^(.*)#([^#/\\]+)$/.exec(handler.trim()) ?? [];
  return { kind: 'handler', text: handler, path: resolve(dirname(policyFile), path.trim()), export: name };
}

function readMatch(key: string, attributes: Attributes, report: Report, line?: number): UserMatch {
  return Object.entries(attributes).map(([name, values]) => {
    if (!/^user(\.[^.\s]+)+$/.test(name))
      report(key, `"${name}" is no user attribute. Write it as user.${name.replace(/^:?user\.?/, '')}.`, line);
    return { path: name.split('.').slice(1), values: list(values) };
  });
}

/** One value for all columns, or a map from column to value. */
function readValues(
  key: 'otherwise' | 'defaults',
  given: Exclude<Entry['otherwise'], undefined>,
  lineOf: LineOf,
  report: Report,
): ColumnValue[] {
  const valueOf = (sql: Scalar | null, line: number | undefined) =>
    /^\s*null\s*$/i.test(String(sql)) ? undefined : snippet(key, sql, line);
  if (typeof given !== 'object' || given === null) return [{ value: valueOf(given, lineOf(key)) }];
  return Object.entries(given).flatMap(([name, sql]) => {
    const line = lineOf(key, name);
    const column = parseColumn(name, line);
    if (column?.column !== undefined) return [{ column, value: valueOf(sql, line) }];
    report(key, `Cannot read "${name}" in "${key}". Write a column, with or without its table.`, line);
    return [];
  });
}

/** Beside `"*"`, a bare name is a table. */
function parseTableOrColumn(text: string, line?: number): ColumnSpec | undefined {
  const spec = parseColumn(text, line);
  return spec?.column !== undefined && spec.table === undefined ? { text, line, table: spec.column } : spec;
}

function checkWildcards(policy: Policy, report: Report): void {
  const { trigger, except } = policy;
  if (except.length > 0 && trigger.kind === 'fields' && trigger.columns.every(({ column }) => column !== undefined))
    report('except', '"except" takes names out of a wildcard, and "fields" has none.');
  if (!isBoundary(policy)) return;
  const partial = [...trigger.columns, ...except].find(({ column }) => column !== undefined);
  if (trigger.kind === 'fields' && !partial) return;
  report(
    'always',
    'A row filter with "always" is about whole tables: write table.* or "*" in "fields", and only tables in "except". To hide a column, add "otherwise".',
    partial?.line,
  );
}
