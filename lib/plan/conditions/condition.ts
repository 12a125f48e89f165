import type { Catalog } from '../../catalog/catalog';
import type { Column, Table } from '../../catalog/table';
import type { Limits } from '../../common/limits';
import type { Engine } from '../../dialects/dialect';
import { isDeclared } from '../../policy/declared-schemas';
import type { Policy, Registry } from '../../policy/policy';
import type { Analysis, TableRef } from '../../sql/analysis';
import { parseCondition, type Parsed } from '../../sql/read/parse';
import { Unsupported } from '../../sql/refusal';
import { analyseCondition } from '../../sql/resolve/analyse';
import { type ColumnNode, type Expression, lastName, type Span } from '../../sql/tree';
import type { Part } from '../template';
import type { Denial } from '../writes/denial';
import { type Expected, expectedTypes } from './expected-types';
import { findMarks, type Mark, OLD, withoutMarks } from './marks';
import { refuseDoubtfulNames } from './ungranted';

/** All that a plan is made from, beside the statement and its subject. */
export interface Inputs {
  readonly registry: Registry;
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly limits: Limits;
  /** The functions and operators of the extensions that the registry lists. */
  readonly members?: readonly string[];
}

/** A policy's condition, resolved against one table. */
export interface Condition {
  readonly policy: Policy;
  readonly table: Table;
  /** With its marks. `parsed` has the same offsets, and none. */
  readonly text: string;
  readonly parsed: Parsed<Expression>;
  readonly analysis: Analysis;
  /** The reference that stands for the filtered row. */
  readonly row?: TableRef;
  readonly expected: ReadonlyMap<number, Expected>;
  /** The references that are `:readable` or `:updatable`. A condition that goes into a statement has none left. */
  readonly follows: ReadonlyMap<TableRef, Mark>;
  /** Each `:old.c`, with its column. */
  readonly old: ReadonlyMap<ColumnNode, Column>;
  /** If it holds the conditions of handlers: where each of its placeholders takes its value from. */
  readonly bindings?: readonly Binding[];
  /** The conditions as they were written, if it has been put together from named ones. */
  readonly origins?: readonly Condition[];
  /** It seeks the row that a foreign key points at, for which no mask's value may stand in. */
  readonly seeksParent?: boolean;
  /** It has come to false for this user, whatever the row. */
  readonly never?: boolean;
}

/** What a row has to pass. Without a condition, no row does. */
export interface Filter {
  readonly policy?: Policy;
  readonly condition?: Condition;
  /** For a pre handler's condition: which source holds its bindings. */
  readonly source?: number;
  /** For a check: the columns whose `:old` may differ from what is stored. */
  readonly changed?: readonly Column[];
  /** For a check that no policy spells out: why a row that fails it is denied. */
  readonly denial?: Denial;
  /** For the check of a foreign key: its parent, if that may be a row which the same statement changes. */
  readonly parent?: TableRef;
}

export type Binding = Extract<Part, { kind: 'binding' }>;

interface Reading {
  /** Without them, it is plain SQL. */
  readonly marks?: readonly Mark[];
  /** It sees no row, and `table` only says where its names are sought. */
  readonly closed?: boolean;
  /** It is no condition, and gives a value for this column. */
  readonly valueFor?: Column;
}

/** Where a filter's placeholder takes its value from. */
export function bindingOf({ condition, source = 0 }: Filter, index: number): Binding {
  return condition?.bindings?.[index] ?? { kind: 'binding', source, index };
}

/** Compiles SQL in which the named conditions have been spelled out. */
export function compileMarked(text: string, policy: Policy, table: Table, inputs: Inputs): Condition {
  const marks = findMarks(text, inputs.engine.syntax, inputs.limits);
  return compileCondition(text, policy, table, inputs, { marks });
}

export function compileCondition(
  text: string,
  policy: Policy,
  table: Table,
  inputs: Inputs,
  { marks = [], closed, valueFor }: Reading = {},
): Condition {
  const { engine, limits } = inputs;
  const { syntax } = engine;
  const escaped = syntax.features.has('numbered-placeholders') ? text.indexOf('\\?') : -1;
  if (escaped >= 0)
    throw new Unsupported(
      'a backslash before a question mark',
      escaped,
      'Knex would drop it. Write the operator as a bare ?, and in a pattern use [?].',
    );
  const parsed = parseCondition(withoutMarks(text, marks), syntax, limits);
  const setting = { language: engine, catalog: catalogFor(table, inputs), limits };
  const former = marks.some(({ kind }) => kind === 'old') ? OLD : undefined;
  const { analysis, subject } = analyseCondition(parsed.sql, parsed.tree, closed ? undefined : table, setting, former);
  refuseDoubtfulNames(analysis, subject);
  const old = [...analysis.sites].flatMap(([node, { relation, output }]) =>
    relation?.name === OLD ? output.flows.slice(0, 1).map(({ column }) => [node, column] as const) : [],
  );
  if (analysis.writes.length > 0)
    throw new Unsupported('a write inside a condition', analysis.writes[0]?.node.start ?? 0, 'A condition only reads.');
  return {
    policy,
    table,
    text,
    parsed,
    analysis,
    row: subject,
    expected: expectedTypes(parsed.sql, parsed.tree, analysis, engine, valueFor),
    follows: followedRefs(analysis, subject, marks),
    old: new Map(old),
  };
}

function followedRefs({ refs }: Analysis, row: TableRef | undefined, marks: readonly Mark[]): Map<TableRef, Mark> {
  const follows = new Map<TableRef, Mark>();
  for (const mark of marks.filter(({ kind }) => kind === 'readable' || kind === 'updatable')) {
    const [span] = mark.args ?? [];
    const ref = refs.find(
      (each) => each !== row && each.node.path[0]?.start === span?.start && lastName(each.node.path).end === span?.end,
    );
    if (!ref || ref.node.columnAliases) {
      const advice = `It takes the name of a table, and stands where one does, as in "select id from :${mark.name}(projects) p".`;
      throw new Unsupported(`":${mark.name}"`, mark.start, advice);
    }
    follows.set(ref, mark);
  }
  return follows;
}

/** The catalog as the policies of a table see it: in a declared schema, bare names are sought there first, and never in another tenant's. */
export function catalogFor({ schema }: Table, { registry, catalog }: Inputs): Catalog {
  const isShared = (name: string) => !isDeclared(registry, catalog, name);
  return isShared(schema) ? catalog : catalog.withPath([schema, ...catalog.searchPath.filter(isShared)]);
}

/** The columns of the filtered row that a part of a condition reads. */
export function columnsRead({ analysis, row }: Condition, part: Span): Column[] {
  const whole = row?.starred ? row.table.columns : [];
  const named = [...analysis.sites].flatMap(([node, { output }]) =>
    node.start >= part.start && node.end <= part.end
      ? output.flows.filter((flow) => flow.ref === row).map((flow) => flow.column)
      : [],
  );
  // A name with several meanings has no site, so whatever is used and never sited counts for every part.
  const sited = new Set([...analysis.sites.values()].flatMap(({ output }) => output.flows.map((flow) => flow.column)));
  const elsewhere = analysis.uses.filter((use) => use.ref === row && !sited.has(use.column)).map((use) => use.column);
  return [...whole, ...named, ...elsewhere];
}
