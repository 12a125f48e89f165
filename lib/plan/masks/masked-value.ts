import type { Catalog } from '../../catalog/catalog';
import type { Column, Table } from '../../catalog/table';
import type { Engine } from '../../dialects/dialect';
import type { Policy } from '../../policy/policy';
import type { Analysis, TableRef } from '../../sql/analysis';
import { conjunctionOf } from '../conditions/compose';
import { columnsRead, type Filter, type Inputs } from '../conditions/condition';
import { type Part, sql } from '../template';

/** One policy's mask on one column, for one user. */
export interface Mask {
  readonly policy: Policy;
  /** What a row has to pass to show the stored value. */
  readonly filter: Filter;
  /** It holds the expression that is shown in its place. Missing for NULL. */
  readonly otherwise?: Filter;
  /** An aggregate may read the stored value. */
  readonly aggregated: boolean;
}

/** The masks of each masked column, in file order. */
export type TableMasks = ReadonlyMap<Column, readonly Mask[]>;

interface Place {
  readonly qualifier: string;
  readonly text: (filter: Filter) => Part[];
  /** The statement does more with the value than select it. */
  readonly compared: boolean;
  /** An outer join may leave the row empty: a column that is NULL only then. */
  readonly witness?: Column;
}

/** The columns of the row that a column's masks read. */
export function columnsReadBy(masks: readonly Mask[]): Column[] {
  return masks
    .flatMap(({ filter, otherwise }) => [filter.condition, otherwise?.condition])
    .flatMap((condition) => (condition ? columnsRead(condition, condition.parsed.tree) : []));
}

/** The columns that are NULL in no stored row, the key first. A view's constraints are only inferred. */
export function witnessesOf(table: Table, catalog: Catalog): Column[] {
  if (table.kind === 'view') return [];
  const solid = table.columns.filter((column) => !column.nullable && !column.hidden && !column.fallible);
  const key = catalog.identity(table) ?? [];
  return [...solid.filter((column) => key.includes(column)), ...solid];
}

/** Whether an outer join could leave this row empty: its own, or one on a derived table or CTE that may hold it. */
export function mayBeEmpty(ref: TableRef, { blocks, top }: Analysis): boolean {
  return (
    ref.optional ||
    (ref.block !== top && blocks.some(({ relations }) => relations.some(({ optional, body }) => optional && body)))
  );
}

/** Whether a table's masks could keep their values in the empty row of an outer join, if the engine merged it. */
export function losesNulls(
  table: Table,
  masks: TableMasks,
  { catalog, engine }: Pick<Inputs, 'catalog' | 'engine'>,
): boolean {
  const { capabilities } = engine;
  return (
    [...masks.values()].flat().some(({ otherwise }) => otherwise !== undefined) &&
    (capabilities.has('faulty-outer-merges') ||
      // With a witness the mask itself is NULL there.
      (capabilities.has('faulty-outer-expressions') && witnessesOf(table, catalog).length === 0))
  );
}

/** What a mask shows, as the column would hold it. */
export function shownValue(column: Column, otherwise: Filter, text: Place['text'], engine: Engine): Part[] {
  const [open, close] = engine.castTo(column);
  return sql`${open}${text(otherwise)}${close}`;
}

/** An expression for a column as this user gets it, with the column's type and collation. */
export function maskedValue(
  column: Column,
  masks: TableMasks,
  { qualifier, text, compared, witness }: Place,
  engine: Engine,
): Part[] {
  const stored = `${qualifier}.${engine.quote(column.name)}`;
  const own = masks.get(column) ?? [];
  const proof =
    witness && engine.capabilities.has('faulty-outer-expressions') && `${qualifier}.${engine.quote(witness.name)}`;
  const otherRows = proof ? ` when ${proof} is not null then ` : ' else ';
  const value = own.reduceRight<Part[]>(
    (rest, mask) => {
      // Beside an `else null`, MariaDB makes a decimal of an unsigned number.
      const shown = mask.otherwise ? sql`${otherRows}${shownValue(column, mask.otherwise, text, engine)}` : [];
      return sql`case when ${conjunctionOf([mask.filter], text)} then ${rest}${shown} end`;
    },
    [stored],
  );
  // With a whole number beside it, MariaDB makes a decimal of a year.
  if (column.typeName === 'year' && own.some(({ otherwise }) => otherwise)) return sql`cast(${value} as signed)`;
  if (own.length === 0 || !compared || !engine.capabilities.has('affinities')) return value;
  // A subquery has the affinity of its last select.
  const collation = column.looseCollation === undefined ? '' : ` collate ${column.looseCollation}`;
  return sql`(select ${value} union all select ${stored} where 1 = 0)${collation}`;
}
