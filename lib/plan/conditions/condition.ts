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
import type { Expression, Span } from '../../sql/tree';
import { type Expected, expectedTypes } from './expected-types';

/** All that a plan is made from, beside the statement and its subject. */
export interface Inputs {
  readonly registry: Registry;
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly limits: Limits;
}

/** A policy's condition, resolved against one table. */
export interface Condition {
  readonly policy: Policy;
  readonly table: Table;
  readonly parsed: Parsed<Expression>;
  readonly analysis: Analysis;
  /** The reference that stands for the filtered row. */
  readonly row?: TableRef;
  readonly expected: ReadonlyMap<number, Expected>;
  /** It has come to false for this user, whatever the row. */
  readonly never?: boolean;
}

/** What a row has to pass. Without a condition, no row does. */
export interface Filter {
  readonly policy?: Policy;
  readonly condition?: Condition;
  /** For a pre handler's condition: which source holds its bindings. */
  readonly source?: number;
}

export function compileCondition(text: string, policy: Policy, table: Table, inputs: Inputs): Condition {
  const { engine, limits } = inputs;
  const { syntax } = engine;
  const escaped = syntax.features.has('numbered-placeholders') ? text.indexOf('\\?') : -1;
  if (escaped >= 0)
    throw new Unsupported(
      'a backslash before a question mark',
      escaped,
      'Knex would drop it. Write the operator as a bare ?, and in a pattern use [?].',
    );
  const parsed = parseCondition(text, syntax, limits);
  const { analysis, subject } = analyseCondition(text, parsed.tree, table, {
    language: engine,
    catalog: catalogFor(table, inputs),
    limits,
  });
  if (analysis.writes.length > 0)
    throw new Unsupported('a write inside a condition', analysis.writes[0]?.node.start ?? 0, 'A condition only reads.');
  return {
    policy,
    table,
    parsed,
    analysis,
    row: subject,
    expected: expectedTypes(text, parsed.tree, analysis, engine),
  };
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
