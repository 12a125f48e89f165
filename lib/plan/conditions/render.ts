import type { Column } from '../../catalog/table';
import { type Engine, qualifiedName } from '../../dialects/dialect';
import { type Analysis, type Relation, sameColumn } from '../../sql/analysis';
import type { Token } from '../../sql/read/lexer';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { type Expression, lastName, unbracketed } from '../../sql/tree';
import { Edits, Rank } from '../edits';
import { guardUnions } from '../rows/guard-unions';
import { type Part, sql } from '../template';
import { type Attribute, attributeOf } from './bound-values';
import type { Condition, Filter } from './condition';

/** Writes a policy's condition into a statement. */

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
  /** Of one at most. */
  readonly oneRow?: boolean;
  /** The values of a row that no table holds, which stand in for its columns. */
  readonly values?: ReadonlyMap<Column, readonly Part[]>;
  /** A condition that keeps the rows just written out of the subqueries on their own table. */
  readonly except?: (qualifier: string) => Part[];
}

const SHARE = ' lock in share mode';

export function lockSubqueries(edits: Edits, { blocks }: Analysis): void {
  for (const { select, tail } of blocks) if (select?.from && tail !== undefined) edits.insert(tail, Rank.Lock, [SHARE]);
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
  const { parsed, analysis, policy } = condition;
  const edits = new Edits(parsed.sql);
  qualifyColumns(edits, condition, placement, engine, qualifyTables(edits, condition, placement, engine));
  guardUnions(edits, analysis, engine);
  if (placement.locks) lockSubqueries(edits, analysis);

  let index = 0;
  for (const token of parsed.parameters) {
    const expected = condition.expected.get(token.start);
    if (token.kind === 'attribute') bindAttribute(edits, token, condition, engine);
    else
      edits.replace(token, [
        { kind: 'binding', source, index: index++, handler: expected && { policy, engine, expected } },
      ]);
  }
  if (placement.fewRows && engine.capabilities.has('whole-in-subqueries'))
    lookUpMembers(
      edits,
      parsed.tree,
      placement.oneRow && engine.capabilities.has('semi-joins') ? ` ${engine.fence}` : '',
    );
  return edits.render(parsed.tree);
}

/** Returns the new aliases of the relations that went by the filtered table's name. */
function qualifyTables(
  edits: Edits,
  condition: Condition,
  placement: Placement,
  engine: Engine,
): Map<Relation, string> {
  const { quote, naming } = engine;
  const aliases = new Map<Relation, string>();
  for (const relation of condition.analysis.blocks.flatMap((block) => block.relations)) {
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
  return aliases;
}

function qualifyColumns(
  edits: Edits,
  { analysis, row }: Condition,
  placement: Placement,
  { quote }: Engine,
  aliases: ReadonlyMap<Relation, string>,
): void {
  for (const [node, { relation, output }] of analysis.sites) {
    if (relation?.name === undefined || (!relation.ref && !aliases.has(relation))) continue;
    const qualifier = relation.ref === row ? placement.qualifier : (aliases.get(relation) ?? quote(relation.name));
    const column = relation.ref?.node.columnAliases ? undefined : sameColumn(output)?.column;
    const value = column && relation.ref === row ? placement.values?.get(column) : undefined;
    edits.replace(node, value ?? [`${qualifier}.${quote(column?.name ?? lastName(node.path).text)}`]);
  }
  for (const [name, relation] of analysis.rowNames) {
    const qualifier = relation.ref === row ? quote(placement.name) : aliases.get(relation);
    if (qualifier !== undefined) edits.replace(name, [qualifier]);
  }
}

/** Turns `x in (select …)` into a lookup of `x`. Only under `and` and `or` is that the same, where NULL fails as false does. */
function lookUpMembers(edits: Edits, written: Expression, tail: string): void {
  const part = unbracketed(written);
  if (part.kind !== 'operation') return;
  const [operator, ...more] = part.operators;
  const [member, set] = part.operands;
  if (operator === 'and' || operator === 'or') for (const operand of part.operands) lookUpMembers(edits, operand, tail);
  if (operator !== 'in' || more.length > 0 || member?.kind !== 'column' || set?.kind !== 'subquery') return;
  const name = `${RESERVED_PREFIX}set`;
  const lookup = sql`select 1 from ${name} where ${edits.render(member)} = ${name}.${name}`;
  edits.replace(part, sql` exists (with ${name} (${name}) as ${edits.render(set)} ${lookup}${tail}) `);
}

/** The `in (` or `not in (` before an attribute that is all that the brackets hold. */
function listAround({ start, end }: Token, text: string): RegExpExecArray | null {
  return /^\s*\)/.test(text.slice(end)) ? /(\bnot\s+)?\bin\s*\(\s*$/i.exec(text.slice(0, start)) : null;
}

export function attributeAt(token: Token, { policy, expected, parsed }: Condition, engine: Engine): Attribute {
  return attributeOf(
    token.text,
    { policy, engine, expected: expected.get(token.start) },
    listAround(token, parsed.sql) !== null,
  );
}

function bindAttribute(edits: Edits, token: Token, condition: Condition, engine: Engine): void {
  const before = listAround(token, edits.text);
  const after = edits.text.slice(token.end);
  const part = attributeAt(token, condition, engine);
  if (before && engine.lists === 'array') {
    edits.replace({ start: before.index, end: token.end }, [before[1] ? '<> all (' : '= any (', part]);
  } else {
    // PostgreSQL cannot infer the type of `$1 is null`, and takes `$1 < $2` for text.
    const numeric = part.expected?.type === 'number' && part.expected.untyped;
    const cast = /^\s*is\s*(not\s*)?null\b/i.test(after) ? '::text' : numeric ? '::numeric' : '';
    edits.replace(token, [part, engine.capabilities.has('typed-bindings') ? cast : '']);
  }
}
