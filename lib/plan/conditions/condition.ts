import type { Column, Table } from '../../catalog/catalog';
import { type Engine, qualifiedName } from '../../dialects/dialect';
import type { Policy } from '../../policy/policy';
import { analyseCondition, type Setting } from '../../sql/resolve/analyse';
import { type Analysis, type Relation, sameColumn, type TableRef } from '../../sql/analysis';
import type { Token } from '../../sql/read/lexer';
import { type Parsed, parseCondition } from '../../sql/read/parse';
import { Unsupported } from '../../sql/refusal';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { type Expression, lastName, type Span, unbracketed } from '../../sql/tree';
import { Edits, Rank } from '../edits';
import { type Expected, expectedTypes } from './expected-types';
import { type Attribute, type Part, sql } from '../template';

/** A policy's condition, resolved against one table. */
export interface Condition {
  readonly policy: Policy;
  readonly table: Table;
  readonly parsed: Parsed<Expression>;
  readonly analysis: Analysis;
  readonly subject?: TableRef;
  readonly expected: ReadonlyMap<number, Expected>;
}

/** What a row has to pass. Without a condition, no row does. */
export interface Filter {
  readonly policy?: Policy;
  readonly condition?: Condition;
  /** For a pre handler's condition: which source holds its bindings. */
  readonly source?: number;
}

/** Where a condition is put. */
export interface Placement {
  /** How the filtered table is named there, quoted. */
  readonly qualifier: string;
  /** Its bare name, which none of the condition's own tables may take. */
  readonly name: string;
  /** The condition's subqueries are to read current rows, and hold them. */
  readonly locks?: boolean;
  /** It is asked of a few rows, each by itself. */
  readonly fewRows?: boolean;
  /** A condition that keeps the rows just written out of the subqueries on their own table. */
  readonly except?: (qualifier: string) => Part[];
}

export function compileCondition(text: string, policy: Policy, table: Table, setting: Setting): Condition {
  const { syntax } = setting.language;
  const escaped = syntax.features.has('numbered-placeholders') ? text.indexOf('\\?') : -1;
  if (escaped >= 0)
    throw new Unsupported(
      'a backslash before a question mark',
      escaped,
      'Knex would drop it. Write the operator as a bare ?, and in a pattern use [?].',
    );
  const parsed = parseCondition(text, syntax, setting.limits);
  const { analysis, subject } = analyseCondition(text, parsed.tree, table, setting);
  if (analysis.writes.length > 0)
    throw new Unsupported('a write inside a condition', analysis.writes[0]?.node.start ?? 0, 'A condition only reads.');
  return { policy, table, parsed, analysis, subject, expected: expectedTypes(parsed.tree, analysis) };
}

/** The columns of the filtered row that a part of a condition reads. */
export function columnsRead({ analysis, subject }: Condition, part: Span): Column[] {
  const whole = subject?.starred ? subject.table.columns : [];
  const named = [...analysis.sites].flatMap(([node, { output }]) =>
    node.start >= part.start && node.end <= part.end
      ? output.flows.filter((flow) => flow.ref === subject).map((flow) => flow.column)
      : [],
  );
  // A name with several meanings has no site, so whatever is used and never sited counts for every part.
  const sited = new Set([...analysis.sites.values()].flatMap(({ output }) => output.flows.map((flow) => flow.column)));
  const elsewhere = analysis.uses
    .filter((use) => use.ref === subject && !sited.has(use.column))
    .map((use) => use.column);
  return [...whole, ...named, ...elsewhere];
}

const SHARE = ' lock in share mode';

export function lockSubqueries(edits: Edits, { blocks }: Analysis): void {
  for (const { select, tail } of blocks) if (select?.from && tail !== undefined) edits.insert(tail, Rank.Lock, [SHARE]);
}

export function attributeOf(text: string, policy: Policy, list = false): Attribute {
  return { kind: 'attribute', text, path: text === ':api' ? undefined : text.split('.').slice(1), list, policy };
}

/** All filters as one condition. */
export function renderFilters(filters: readonly Filter[], placement: Placement, engine: Engine): Part[] {
  if (filters.some((filter) => !filter.condition)) return ['1 = 0'];
  const distinct = new Map(filters.map((filter) => [filter.source ?? filter.condition?.parsed.sql, filter]));
  return [...distinct.values()].flatMap(({ condition, source }, index) =>
    condition ? sql`${index > 0 ? ' and ' : ''}(${render(condition, source ?? 0, placement, engine)})` : [],
  );
}

/** Qualifies every name, so that nothing in the statement around the condition can capture one. */
function render(condition: Condition, source: number, placement: Placement, engine: Engine): Part[] {
  const { parsed, analysis, subject } = condition;
  const { quote, naming } = engine;
  const edits = new Edits(parsed.sql);
  const aliases = new Map<Relation, string>();

  for (const relation of analysis.blocks.flatMap((block) => block.relations)) {
    const { node, ref, name } = relation;
    if (!node || node.kind === 'join' || name === undefined) continue;
    if (naming.column(name) === naming.column(placement.name))
      aliases.set(relation, `${RESERVED_PREFIX}${aliases.size + 1}`);
    const alias = aliases.get(relation);
    if (alias !== undefined && node.alias) edits.replace(node.alias, [alias]);
    else if (alias !== undefined)
      edits.insert(node.kind === 'table' ? lastName(node.path).end : node.end, Rank.CloseConjunct, [` as ${alias}`]);
    if (!ref) continue;
    const path = { start: ref.node.path[0]?.start ?? 0, end: lastName(ref.node.path).end };
    const table = qualifiedName(engine, ref.table);
    if (placement.except && ref.table === condition.table) {
      const named = node.alias || alias !== undefined ? '' : ` as ${quote(name)}`;
      edits.replace(
        path,
        sql`(select * from ${table} where ${placement.except(table)}${placement.locks ? SHARE : ''})${named}`,
      );
    } else edits.replace(path, [table]);
  }
  for (const [node, { relation, output }] of analysis.sites) {
    if (relation?.name === undefined || (!relation.ref && !aliases.has(relation))) continue;
    const qualifier = relation.ref === subject ? placement.qualifier : (aliases.get(relation) ?? quote(relation.name));
    const column = relation.ref?.node.columnAliases ? undefined : sameColumn(output)?.column.name;
    edits.replace(node, [`${qualifier}.${quote(column ?? lastName(node.path).text)}`]);
  }
  for (const [name, relation] of analysis.rowNames) {
    const qualifier = relation.ref === subject ? quote(placement.name) : aliases.get(relation);
    if (qualifier !== undefined) edits.replace(name, [qualifier]);
  }
  if (placement.locks) lockSubqueries(edits, analysis);

  let index = 0;
  for (const token of parsed.parameters) {
    const expected = condition.expected.get(token.start);
    if (token.kind === 'placeholder') edits.replace(token, [{ kind: 'binding', source, index: index++, expected }]);
    else bindAttribute(edits, token, condition, engine);
  }
  if (placement.fewRows && engine.capabilities.has('whole-in-subqueries')) lookUpMembers(edits, parsed.tree);
  return edits.render(parsed.tree);
}

/** Turns `x in (select …)` into a lookup of `x`. Only under `and` and `or` is that the same, where NULL fails as false does. */
function lookUpMembers(edits: Edits, written: Expression): void {
  const part = unbracketed(written);
  if (part.kind !== 'operation') return;
  const [operator, ...more] = part.operators;
  const [member, set] = part.operands;
  if (operator === 'and' || operator === 'or') for (const operand of part.operands) lookUpMembers(edits, operand);
  if (operator !== 'in' || more.length > 0 || member?.kind !== 'column' || set?.kind !== 'subquery') return;
  const name = `${RESERVED_PREFIX}set`;
  const lookup = sql`select 1 from ${name} where ${edits.render(member)} = ${name}.${name}`;
  edits.replace(part, sql` exists (with ${name} (${name}) as ${edits.render(set)} ${lookup}) `);
}

function bindAttribute(edits: Edits, token: Token, { policy, expected }: Condition, engine: Engine): void {
  const before = /(\bnot\s+)?\bin\s*\(\s*$/i.exec(edits.text.slice(0, token.start));
  const after = edits.text.slice(token.end);
  const list = before !== null && /^\s*\)/.test(after);
  const part = { ...attributeOf(token.text, policy, list), expected: expected.get(token.start) };
  if (list && engine.lists === 'array') {
    edits.replace({ start: before.index, end: token.end }, [before[1] ? '<> all (' : '= any (', part]);
  } else {
    // PostgreSQL cannot infer the type of `$1 is null`, and takes `$1 < $2` for text.
    const cast = /^\s*is\s*(not\s*)?null\b/i.test(after) ? '::text' : part.expected === 'number' ? '::numeric' : '';
    edits.replace(token, [part, engine.capabilities.has('typed-bindings') ? cast : '']);
  }
}
