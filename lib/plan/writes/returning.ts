import type { WriteNode } from '../../sql/tree';
import type { Result, ResultRow } from '../../run/connection';
import { type Edits, Rank } from '../edits';
import { plainLayout } from '../../run/post/layout';
import { joinParts, type Part, sql } from '../template';

/** Has a write return more columns, by their names. */
export function addReturning(edits: Edits, node: WriteNode, columns: Readonly<Record<string, readonly Part[]>>): void {
  const list = joinParts(
    Object.entries(columns).map(([name, value]) => sql`${value} as ${name}`),
    ', ',
  );
  const last = node.returning?.at(-1);
  const at = last?.end ?? (node.kind === 'insert' ? node.end : node.where.end);
  edits.insert(at, Rank.Returning, sql`${last ? ', ' : ' returning '}${list} `);
}

/** Reads the columns that `addReturning` added. */
export function addedColumns(result: Result): (row: ResultRow, name: string) => unknown {
  const layout = plainLayout(result);
  return (row, name) => row[layout.keyOf(name) ?? name];
}
