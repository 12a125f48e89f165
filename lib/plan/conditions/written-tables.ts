import type { Table } from '../../catalog/table';
import { unique } from '../../common/collections';
import { type Engine, qualifiedName } from '../../dialects/dialect';
import { type Analysis, hasLimit, type TableRef } from '../../sql/analysis';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { isWithin, type SubqueryNode } from '../../sql/tree';
import { type Edits, Rank } from '../edits';
import type { Condition } from './condition';

/** Oracle's MySQL lets an update or a delete read its own table only through a derived table that is not merged. */

/** The tables that a statement's subqueries cannot read directly. */
export function closedTables({ writes }: Analysis, { capabilities }: Engine): Table[] {
  if (!capabilities.has('closed-targets')) return [];
  return writes
    .filter(({ node }) => node.kind !== 'insert')
    .flatMap(({ targets }) => targets.map(({ ref }) => ref.table));
}

export function refsTo(tables: readonly Table[], { analysis, row }: Condition): TableRef[] {
  return analysis.refs.filter((ref) => ref !== row && tables.includes(ref.table));
}

/**
 * Makes a derived table of each subquery that reads one of these tables and nothing from outside itself, so that it keeps
 * its indexes. Returns the references that are left, which need a `copyOf` their table.
 */
export function setApart(edits: Edits, condition: Condition, tables: readonly Table[], engine: Engine): TableRef[] {
  let left = refsTo(tables, condition);
  if (left.length === 0) return left;
  const { analysis } = condition;
  for (const subquery of analysis.subqueries.toSorted((a, b) => b.start - a.start)) {
    const { query, use } = subquery;
    if (!left.some(({ node }) => isWithin(node, query)) || !standsAlone(subquery, condition)) continue;
    left = left.filter(({ node }) => !isWithin(node, query));
    edits.insert(query.start, Rank.OpenClause, ['select * from (']);
    if (!hasLimit(query)) edits.insert(query.end, Rank.Having, [` ${use === 'exists' ? 'limit 1' : engine.fence}`]);
    edits.insert(query.end, Rank.Returning, [`) as ${RESERVED_PREFIX}apart`]);
  }
  return left;
}

/** A derived table also needs names that differ, which one column is sure to have. */
function standsAlone({ query }: SubqueryNode, { analysis, row }: Condition): boolean {
  const { body } = query;
  if (body.kind !== 'select' || body.items.length !== 1 || query.lock || query.with) return false;
  if (body.items[0]?.expression.kind === 'star' && body.from?.kind === 'join') return false;
  return [...analysis.meanings].every(([node, { relations }]) => {
    if (!isWithin(node, query)) return true;
    return relations.every((each) => each.node && (!row || each.ref !== row) && isWithin(each.node, query));
  });
}

/** Selects all rows of a table, with the columns that the condition reads. */
export function copyOf(ref: TableRef, { analysis }: Condition, engine: Engine): string {
  const used = unique(analysis.uses.filter((use) => use.ref === ref).map(({ column }) => engine.quote(column.name)));
  const columns = ref.starred ? '*' : used.join(', ') || '1';
  return `select ${columns} from ${qualifiedName(engine, ref.table)} ${engine.fence}`;
}
