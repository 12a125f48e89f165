import type { Column, Table } from '../../catalog/table';
import type { Action } from '../../common/decision';
import type { BoundPolicy, Field } from '../../policy/bind';
import { type Aggregated, aggregatesOf, companions, distinctFields, type Probe } from '../access/probes';

/** With more parts than this, only one, two and all of them are combined. */
const MOST_PARTS = 8;

/** Every kind of statement on one table that some policies can tell apart, the simplest first. */
export class Statements {
  readonly probes: Probe[] = [];
  /** False if there were too many combinations to try them all. */
  complete = true;

  constructor(table: Table, columns: readonly Column[], policies: readonly BoundPolicy[], action: Action) {
    // Without a column a table can be counted, or given a row of defaults.
    if (action === 'read' || action === 'insert') this.probes.push({ table, beside: [] });
    for (const column of columns)
      for (const sets of this.subsets(companions(policies, column)))
        this.probes.push({ table, column, beside: distinctFields(sets.flat()) });
    for (const bound of action === 'read' ? policies : []) this.addAggregates(table, columns, policies, bound);
    this.probes.sort((a, b) => sizeOf(a) - sizeOf(b));
  }

  private addAggregates(
    table: Table,
    columns: readonly Column[],
    policies: readonly BoundPolicy[],
    bound: BoundPolicy,
  ) {
    if (bound.policy.trigger.kind !== 'aggregate') return;
    const named = policies.flatMap((each) => [
      ...[...each.fields, ...each.excepted].map((field) => field.column),
      ...each.by(table),
    ]);
    // The columns that no policy names are all alike, so the last of them speaks for the rest.
    const telling = columns.filter((column) => named.includes(column) || column === columns.at(-1));
    const parts: (Aggregated | Field)[] = [
      ...aggregatesOf(bound, telling),
      ...bound.by(table).map((column) => ({ table, column })),
    ];
    for (const chosen of this.subsets(parts).filter((each) => each.length > 0)) {
      const aggregates = chosen.filter((part) => 'function' in part);
      const grouping = chosen.filter((part) => 'table' in part);
      const foreign = chosen
        .flatMap(({ column }) => (column ? companions(policies, column) : []))
        .map((set) => set.filter((field) => field.table !== table))
        .filter((set) => set.length > 0);
      for (const sets of this.subsets(foreign))
        this.probes.push({ table, aggregates, beside: distinctFields([...grouping, ...sets.flat()]) });
    }
  }

  private subsets<Part>(parts: readonly Part[]): Part[][] {
    if (parts.length <= MOST_PARTS)
      return parts.reduce<Part[][]>((sets, part) => [...sets, ...sets.map((set) => [...set, part])], [[]]);
    this.complete = false;
    const pairs = parts.flatMap((first, index) => parts.slice(index + 1).map((second) => [first, second]));
    return [[], ...parts.map((part) => [part]), ...pairs, [...parts]];
  }
}

function sizeOf({ beside, aggregates }: Probe): number {
  return beside.length + (aggregates?.length ?? 0);
}

/** Whether `larger` asks what `smaller` asks, in a statement that uses at least as much. */
export function extendsProbe(larger: Probe, smaller: Probe): boolean {
  return (
    larger.column === smaller.column &&
    !larger.aggregates === !smaller.aggregates &&
    smaller.beside.every((field) => larger.beside.some((each) => each.column === field.column)) &&
    (smaller.aggregates ?? []).every((part) =>
      larger.aggregates?.some((each) => each.function === part.function && each.column === part.column),
    )
  );
}
