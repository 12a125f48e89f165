import type { Column, Table } from '../catalog/table';
import type { BoundRegistry } from './bind';
import { type Applied, getPolicy } from './get-policy';
import type { Snippet } from './policy';

export interface SelectedDefault {
  readonly applied: Applied;
  readonly column: Column;
  readonly value: Snippet;
}

/** The defaults of the policies that would apply if an insert named their columns beside those `given`, in file order. */
export function selectDefaults(
  registry: BoundRegistry,
  apis: readonly string[],
  table: Table,
  given: Iterable<Column>,
): SelectedDefault[] {
  const candidates = registry.naming(table).flatMap((bound) => bound.defaults(table).map(([column]) => column));
  if (candidates.length === 0) return [];
  const uses = [{ table, columns: new Set([...given, ...candidates]) }];
  const { applied, setAside } = getPolicy(registry, { phase: 'pre', action: 'insert', apis, uses });
  const isSetAside = ({ applied: { bound }, column }: SelectedDefault) =>
    setAside.some((each) => each.bound === bound && each.fields.some((field) => field.column === column));
  return applied
    .flatMap((each) => each.bound.defaults(table).map(([column, value]) => ({ applied: each, column, value })))
    .filter((each) => !isSetAside(each));
}
