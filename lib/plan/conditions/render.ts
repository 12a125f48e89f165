import type { Column, Table } from '../../catalog/table';
import { type Engine, qualifiedName } from '../../dialects/dialect';
import { type Analysis, sameColumn, type TableRef } from '../../sql/analysis';
import type { Token } from '../../sql/read/lexer';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { type Expression, unbracketed } from '../../sql/tree';
import { Edits, Rank } from '../edits';
import { guardUnions } from '../rows/guard-unions';
import { joinParts, type Part, sql } from '../template';
import { type Attribute, attributeOf } from './bound-values';
import { bindingOf, type Condition, type Filter } from './condition';
import { type Naming, qualify } from './qualify';
import { copyOf, setApart } from './written-tables';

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
  /** It may stand in the merge of an upsert. */
  readonly merges?: boolean;
  /** The tables that its subqueries can read only through a derived table. */
  readonly closed?: readonly Table[];
  /** Of one at most. */
  readonly oneRow?: boolean;
  /** The values of a row that no table holds, which stand in for its columns. */
  readonly values?: ReadonlyMap<Column, readonly Part[]>;
  /** The value that a column had before the write. */
  readonly old?: (column: Column) => Part[];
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
  return joinParts(
    distinctFilters(filters).map((filter) => sql`(${render(filter, placement, engine)})`),
    ' and ',
  );
}

export function distinctFilters(filters: readonly Filter[]): Filter[] {
  const keyOf = ({ source, condition }: Filter) => JSON.stringify([source, condition?.text, condition?.bindings]);
  return [...new Map(filters.map((filter) => [keyOf(filter), filter])).values()];
}

function namingOf(
  condition: Condition,
  { changed = [], parent }: Filter,
  placement: Placement,
  engine: Engine,
  copied: readonly TableRef[],
): Naming {
  const { name, qualifier, except, locks, values, old } = placement;
  return {
    name,
    qualifier,
    tableOf: (ref, isAliased) => {
      const { table } = ref;
      const alias = isAliased ? '' : ` as ${engine.quote(table.name)}`;
      if (copied.includes(ref)) return [`(${copyOf(ref, condition, engine)}${locks ? SHARE : ''})${alias}`];
      if (!except || table !== condition.table || ref === parent) return undefined;
      const stored = qualifiedName(engine, table);
      return sql`(select * from ${stored} where ${except(stored)}${locks ? SHARE : ''})${alias}`;
    },
    columnOf: (node) => {
      const former = condition.old.get(node);
      const column = former ?? sameColumn(condition.analysis.sites.get(node)?.output)?.column;
      if (!former) return column && values?.get(column);
      if (!changed.includes(former)) return [`${qualifier}.${engine.quote(former.name)}`];
      if (old) return old(former);
      throw new RangeError(`The old value of "${former.name}" is not at hand.`);
    },
  };
}

/** One filter's condition, or the expression that it holds in place of one. */
export function render(filter: Filter, placement: Placement, engine: Engine): Part[] {
  const { condition } = filter;
  if (!condition) return ['1 = 0'];
  if (condition.follows.size > 0) throw new RangeError('A followed table has not been filtered.');
  const { parsed, analysis, policy } = condition;
  const edits = new Edits(parsed.sql);
  const copied = setApart(edits, condition, placement.closed ?? [], engine);
  qualify(edits, condition, namingOf(condition, filter, placement, engine, copied), engine);
  guardUnions(edits, analysis, engine);
  if (placement.locks) lockSubqueries(edits, analysis);

  let index = 0;
  for (const token of parsed.parameters) {
    const expected = condition.expected.get(token.start);
    if (token.kind === 'attribute') bindAttribute(edits, token, condition, engine);
    else edits.replace(token, [{ ...bindingOf(filter, index++), handler: expected && { policy, engine, expected } }]);
  }
  if (placement.fewRows && engine.capabilities.has('whole-in-subqueries'))
    lookUpMembers(
      edits,
      parsed.tree,
      placement.oneRow && engine.capabilities.has('semi-joins') ? ` ${engine.fence}` : '',
    );
  const joins =
    placement.merges &&
    engine.capabilities.has('faulty-merge-joins') &&
    analysis.blocks.some((block) => block.joins.length > 0);
  return joins ? sql`(select ${edits.render(parsed.tree)})` : edits.render(parsed.tree);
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
