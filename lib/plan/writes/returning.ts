import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { WriteNode } from '../../sql/tree';
import { type Edits, Rank } from '../edits';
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

/** The names of the columns that checks add. */
export const ADDED = {
  verdict: `${RESERVED_PREFIX}verdict`,
  shown: `${RESERVED_PREFIX}shown`,
  address: `${RESERVED_PREFIX}address`,
  key: `${RESERVED_PREFIX}key`,
  id: `${RESERVED_PREFIX}id`,
  old: `${RESERVED_PREFIX}old`,
  before: `${RESERVED_PREFIX}before`,
  after: `${RESERVED_PREFIX}after`,
} as const;
