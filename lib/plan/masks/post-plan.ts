import type { Column, Table } from '../../catalog/table';
import { groupBy } from '../../common/collections';
import type { Applied } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import { type Output, sameColumn } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import type { Rewriter } from '../rewriter';
import { type Appearance, appearancesOf, isOptional, isSameAppearance, unreachable } from './appearances';
import type { ExtraColumns } from '../extra-columns';
import { addAbsenceColumn } from './presence';

/** A column of the result: one of the statement's own, by position, or one that was added for a handler, by name. */
export type Locator = number | string;

/** One call of a post handler: one policy on one appearance of its table. */
export interface PostStep {
  readonly policy: Policy;
  readonly table: Table;
  /** The columns of the handler's rows. `places` are all that hold the column as it is; the first is read. */
  readonly columns: readonly {
    readonly name: string;
    readonly places: readonly Locator[];
    readonly change: 'kept' | 'ignored' | 'forbidden';
    /** The handler needs it and an earlier one has seen it, so it is read from a copy that was taken before any ran. */
    readonly fromCopy: boolean;
  }[];
  /** Masked columns that could not be fetched, and that the handler may therefore set in vain. */
  readonly idle: readonly string[];
  /** Under an outer join: the added column that is 1 where the table has no row. */
  readonly absence?: string;
}

export interface PostPlan {
  readonly steps: readonly PostStep[];
  /** The names of the statement's own columns, where they are certain. */
  readonly names: readonly (string | undefined)[];
  readonly widened: boolean;
}

export function planPost(rewriter: Rewriter, applied: readonly Applied[], extra: ExtraColumns): PostPlan | undefined {
  if (applied.length > 0) refuseRenamedColumns(rewriter);
  const { analysis } = rewriter;
  const results: ResultColumns[] = [];
  const steps: PostStep[] = [];
  for (const entry of applied) {
    for (const appearance of appearancesOf(analysis, entry)) {
      let columns = results.find((each) => isSameAppearance(each.appearance, appearance));
      if (!columns) results.push((columns = new ResultColumns(rewriter, extra, appearance, entry)));
      steps.push(planStep(entry, columns));
    }
  }
  if (steps.length === 0 && !extra.used) return undefined;
  refuseUncertainOrder(rewriter, steps);
  return { steps, names: analysis.outputs.map((output) => output.name), widened: extra.used };
}

/** Where the columns of one appearance are in the result. The handlers of its table share them. */
class ResultColumns {
  /** The statement's own outputs that are a column as stored, by position. */
  readonly selected: ReadonlyMap<Column, readonly number[]>;
  /** The columns that the handlers so far are given. */
  readonly seen = new Set<Column>();
  readonly absence: string | undefined;
  private readonly fetched = new Map<Column, string>();
  private readonly isReliable: (index: number) => boolean;

  constructor(
    rewriter: Rewriter,
    private readonly extra: ExtraColumns,
    readonly appearance: Appearance,
    first: Applied,
  ) {
    const { outputs } = rewriter.analysis;
    const asStored = outputs.flatMap((output, index) => {
      const flow = sameColumn(output);
      return flow && isSameAppearance(flow, appearance) ? [{ column: flow.column, index }] : [];
    });
    this.selected = new Map(
      [...groupBy(asStored, ({ column }) => column)].map(([column, group]) => [
        column,
        group.map(({ index }) => index),
      ]),
    );
    this.isReliable = reliability(rewriter, outputs);
    this.absence = isOptional(appearance)
      ? addAbsenceColumn(rewriter, extra, appearance, [...this.selected.keys()], first)
      : undefined;
  }

  /** Rows are objects, so a column can be overwritten by another of the same name. A handler must not decide on such a value. */
  placesOf(column: Column): Locator[] {
    const own = this.selected.get(column) ?? [];
    const first = own.find(this.isReliable) ?? this.fetch(column);
    return first === undefined ? [] : [...new Set<Locator>([first, ...own])];
  }

  private fetch(column: Column): string | undefined {
    if (!this.fetched.has(column) && this.extra.canAdd(this.appearance))
      this.fetched.set(column, this.extra.addColumn(this.appearance, column));
    return this.fetched.get(column);
  }
}

function planStep(entry: Applied, result: ResultColumns): PostStep {
  const { bound, table, masks } = entry;
  const { selected, seen } = result;
  const [declared, needs] = [bound.masks(table), bound.needs(table)];
  const columns = [...new Set([...selected.keys(), ...needs, ...declared])].map((column) => {
    const places = result.placesOf(column);
    if (places.length === 0 && (needs.includes(column) || (selected.has(column) && declared.includes(column)))) {
      throw unreachable(
        entry,
        result.appearance,
        `are merged by "distinct" or "group by", or cannot take the column "${column.name}" that it needs`,
      );
    }
    const change = masks.includes(column) ? 'kept' : declared.includes(column) ? 'ignored' : 'forbidden';
    const fromCopy = needs.includes(column) && seen.has(column);
    seen.add(column);
    return { name: column.name, places, change, fromCopy } as const;
  });
  return {
    policy: bound.policy,
    table,
    columns: columns.filter((column) => column.places.length > 0),
    idle: columns
      .filter((column) => column.places.length === 0 && column.change !== 'forbidden')
      .map((column) => column.name),
    absence: result.absence,
  };
}

function reliability({ catalog }: Rewriter, outputs: readonly Output[]): (index: number) => boolean {
  const keys = outputs.map(({ name }) => (name === undefined ? undefined : catalog.naming.column(name)));
  const lastNameless = keys.lastIndexOf(undefined);
  const counts = new Map<string | undefined, number>();
  for (const key of keys) counts.set(key, (counts.get(key) ?? 0) + 1);
  return (index) => index > lastNameless && counts.get(keys[index]) === 1;
}

/** SQLite makes a hidden derived table of a join in brackets, whose second `a` comes out as `a:1`, past a mask on `a`. */
function refuseRenamedColumns({ analysis, engine }: Rewriter): void {
  if (!engine.syntax.features.has('numbered-duplicates')) return;
  const nested = analysis.blocks.flatMap((block) => block.joins).find((join) => join.right.kind === 'join');
  if (nested)
    throw new Unsupported('a join in brackets beside a post policy', nested.right.start, 'Leave the brackets out.');
}

/** Of two columns with one name the later wins, and after a right join with `using` engines differ on which is later. */
function refuseUncertainOrder({ analysis, catalog }: Rewriter, steps: readonly PostStep[]): void {
  const join = analysis.blocks
    .flatMap((block) => block.joins)
    .find((each) => each.type === 'right' && (each.using ?? each.natural));
  if (!join) return;
  const keys = analysis.outputs.map(({ name, item }) =>
    name === undefined || item ? undefined : catalog.naming.column(name),
  );
  for (const { columns } of steps) {
    const places = columns.flatMap((column) => (column.change === 'kept' ? column.places : []));
    const repeated = places.find(
      (place) =>
        typeof place === 'number' &&
        keys[place] !== undefined &&
        keys.indexOf(keys[place]) !== keys.lastIndexOf(keys[place]),
    );
    if (repeated !== undefined) {
      throw new Unsupported(
        '"*" over a right join with "using" in which a masked column shares its name with another',
        join.right.start,
        'List the columns, with aliases.',
      );
    }
  }
}
