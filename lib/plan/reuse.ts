import type { Column, Table } from '../catalog/table';
import { unique } from '../common/collections';
import type { Engine } from '../dialects/dialect';
import type { Analysis } from '../sql/analysis';

/** What a driver needs to keep a plan's statement prepared. */
export interface Reuse {
  /** Unique to the plan. */
  readonly id: number;
  /** An expression that is valid only while the columns have the types that were planned for. */
  readonly typeAssertion: () => string;
}

let plans = 0;

/**
 * PostgreSQL fixes the types of a prepared statement's bindings for good. After a column has gone from `integer` to `text`,
 * it would go on storing '007' as 7, and raise no error.
 */
export function reuseOf(analyses: readonly Analysis[], engine: Engine): Reuse {
  let assertion: string | undefined;
  const write = (): string => {
    const columns = analyses.flatMap(({ uses, writes }): (readonly [Table, Column])[] => [
      ...uses.filter(({ role }) => role !== 'select').map(({ ref, column }) => [ref.table, column] as const),
      ...writes
        .flatMap(({ targets, merge }) => [...targets, ...(merge ? [merge] : [])])
        .flatMap(({ ref, columns: written }) => written.map((column) => [ref.table, column] as const)),
    ]);
    return ['true', ...unique(columns.flatMap(([table, column]) => engine.assertType?.(column, table) ?? []))].join(
      ' and ',
    );
  };
  return { id: ++plans, typeAssertion: () => (assertion ??= write()) };
}
