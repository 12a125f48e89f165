import type { BoundRegistry } from '../../policy/bind';
import { getPolicy, type Selection, type TableUse } from '../../policy/get-policy';
import type { TableRef } from '../../sql/analysis';
import type { Condition } from './condition';

/** The policies that govern one `:readable(t)` or `:updatable(t)`. */
export interface Followed {
  readonly ref: TableRef;
  readonly use: TableUse;
  readonly read: Selection;
  readonly update?: Selection;
}

export function useOf({ analysis }: Condition, ref: TableRef): TableUse {
  return { table: ref.table, columns: new Set(analysis.uses.flatMap((use) => (use.ref === ref ? [use.column] : []))) };
}

/** Asks GetPolicy about each table that a condition follows. */
export function followedBy(condition: Condition, registry: BoundRegistry, apis: readonly string[]): Followed[] {
  return [...condition.follows].map(([ref, { kind }]) => {
    const use = useOf(condition, ref);
    const read = getPolicy(registry, { phase: 'pre', action: 'read', apis, uses: [use] });
    if (kind === 'readable') return { ref, use, read };
    // Only a wildcard names a table with no column.
    const uses = [{ table: ref.table, columns: new Set<never>() }];
    return { ref, use, read, update: getPolicy(registry, { phase: 'pre', action: 'update', apis, uses }) };
  });
}
