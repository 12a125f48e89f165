import type { TableRef } from '../../sql/analysis';
import { type ChangeNode, contains, isWithin } from '../../sql/tree';
import type { Filter } from '../conditions/condition';
import { lockSubqueries } from '../conditions/render';
import { type Edits, Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { type Part, sql, Template } from '../template';
import { uncheckable } from './denials';
import { StoredRows } from './stored-rows';
import type { TargetRules } from './target-rules';

export interface CheckByLocking {
  readonly method: 'locking';
  readonly stored: StoredRows;
  /** Locks the rows that the update would reach, and selects each one's key `k`, the key that it is `moved` to, and what it `was`. */
  readonly reach: Template;
  readonly moves: boolean;
  /** The update, with a slot for the condition that confines it to those rows. */
  readonly update: Template;
  /** The key's columns as the update names them. */
  readonly tuple: string;
}

const RESTRICTION: Part = { kind: 'slot', name: 'restriction' };

/**
 * MySQL's `update` returns no rows. So the rows that it would reach are locked first, it is confined to their
 * keys, and they are judged afterwards. The locks keep other writers out until the transaction ends.
 */
export function planCheckByLocking(
  rewriter: Rewriter,
  rules: TargetRules,
  node: ChangeNode,
  missorts: boolean,
): CheckByLocking {
  const { engine } = rewriter;
  const { ref, main } = rules;
  const stored = new StoredRows(rewriter, rules, main.written.columns);
  const { qualifier } = rewriter.placement(ref);
  if (ref.optional)
    throw uncheckable(ref.table, 'the table is on the optional side of an outer join. Use an inner join.');

  // An update's subqueries read the current rows, where those of a select would read the transaction's snapshot.
  const locking = rewriter.edits.copy();
  lockSubqueries(locking, rewriter.analysis);
  const moved = newKey(rules, stored, locking);
  const moves = moved.some((value) => value !== undefined);
  const next = stored.literalFor(stored.key.map((column, index) => moved[index] ?? [rewriter.column(ref, column)]));
  const ctes = locking.render({ start: node.start, end: node.verb.start });
  const rest = locking.render({ start: endOfSet(node), end: node.end });
  const limit = node.limits.length === 0 ? engine.allRows : '';
  const reach = sql`${ctes}select ${stored.literal(qualifier)} as k, ${moves ? next : ['null']} as moved, ${stored.old.length > 0 ? stored.oldLiteral(qualifier) : 'null'} as was from ${locking.render(node.tables)} ${rest}${limit} for update`;

  const update = missorts ? byKeysAlone(rewriter, node) : confined(rewriter, node, node.end);
  return {
    method: 'locking',
    stored,
    reach: new Template(reach, engine),
    moves,
    update: new Template(update, engine),
    tuple: stored.tuple(qualifier),
  };
}

/**
 * Whether MariaDB may sort this update through a temporary table, as it does for one with a join or with a subquery on
 * its own table. The columns in its `set` then have the values of the row that was read last, which can be a hidden one.
 */
export function mayMissort(
  { analysis, engine }: Rewriter,
  { write: { node, block }, ref }: TargetRules,
  byRef: ReadonlyMap<TableRef, readonly Filter[]>,
): boolean {
  if (!engine.capabilities.has('faulty-sorted-updates') || node.kind !== 'update' || node.orderBy.length === 0)
    return false;
  const filters = [...byRef.values()].flat();
  const inFilters = filters.flatMap(
    ({ condition }) => condition?.analysis.refs.filter((each) => each !== condition.row) ?? [],
  );
  const rereads = [...analysis.refs, ...inFilters].some(
    (other) => other !== ref && (other.table === ref.table || other.table.kind === 'view'),
  );
  const reads = node.assignments.some(({ value }) =>
    contains(value, (part) => part.kind === 'column' || part.kind === 'subquery'),
  );
  return filters.length > 0 && reads && (rereads || block.relations.length > 1);
}

function endOfSet(node: ChangeNode): number {
  return node.assignments.at(-1)?.value.end ?? node.end;
}

/** For each column of the key, what the update sets it to. */
function newKey({ ref, main: { written } }: TargetRules, stored: StoredRows, edits: Edits): (Part[] | undefined)[] {
  return stored.key.map((column) => {
    const position = written.columns.indexOf(column);
    const value = written.rows?.[0]?.[position];
    if (position < 0) return undefined;
    if (!value || (value.kind === 'value' && value.text === 'default'))
      throw uncheckable(ref.table, `the new value of its key "${column.name}" cannot be told beforehand.`);
    return edits.render(value, Rank.Label);
  });
}

/** The update up to `until`, with the restriction added to its `where`. */
function confined(rewriter: Rewriter, { where: { condition, end }, start }: ChangeNode, until: number): Part[] {
  const edits = rewriter.edits.copy();
  if (condition) edits.insert(condition.start, Rank.OpenClause, ['(']);
  const joiner = condition ? ') and ' : rewriter.edits.insertsAt(end, Rank.Where) ? ' and ' : ' where ';
  edits.insert(end, Rank.GroupBy, sql`${joiner}${RESTRICTION} `);
  return edits.render({ start, end: until });
}

/** The rows have been chosen, so the update can do without its subqueries, or else without its order. */
function byKeysAlone(rewriter: Rewriter, node: ChangeNode): Part[] {
  const { analysis, edits } = rewriter;
  const where = { start: endOfSet(node), end: node.where.end };
  const elsewhere = analysis.refs.filter((ref) => !isWithin(ref.node, where));
  if (elsewhere.length > 1 || node.tables.kind !== 'table') return confined(rewriter, node, node.where.end);
  const order = rewriter.untouched.render({ start: node.where.end, end: node.end });
  return sql`${edits.render({ start: node.start, end: where.start }, Rank.Where)} where ${RESTRICTION} ${order}`;
}
