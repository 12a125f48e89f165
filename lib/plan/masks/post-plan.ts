import { type Column, type Table, visibleColumns } from '../../catalog/catalog';
import { EstrelaError, printable } from '../../common/errors';
import type { Applied } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import { type Analysis, type Output, type Role, sameColumn } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import { type Appearance, Carrier, isSameAppearance } from './extra-columns';
import type { Rewriter } from '../rewriter';
import { groupBy } from '../uses';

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
  }[];
  /** Masked columns that could not be fetched, and that the handler may therefore set in vain. */
  readonly idle: readonly string[];
  /** Under an outer join: the row is there if any of these is not null. */
  readonly presence?: readonly Locator[];
}

export interface PostPlan {
  readonly steps: readonly PostStep[];
  /** The names of the statement's own columns, where they are certain. */
  readonly names: readonly (string | undefined)[];
  readonly widened: boolean;
}

const ROLES: Readonly<Record<Exclude<Role, 'select'>, string>> = {
  filter: 'filters or joins on',
  sort: 'sorts by',
  group: 'groups by',
  distinct: 'takes distinct values of',
  expression: 'computes with',
  'set operation': 'puts into a set operation',
  copy: 'copies',
};

/** Rule 6: anything but selecting a masked column would reveal its true value. */
export function refuseMaskedUses({ uses }: Analysis, applied: readonly Applied[]): void {
  for (const { bound, table, masks } of applied) {
    const { name, filterable } = bound.policy;
    for (const { ref, column, role } of masks.length > 0 ? uses : []) {
      const tolerable = role === 'filter' || role === 'sort';
      if (role === 'select' || ref.table !== table || !masks.includes(column) || (filterable && tolerable)) continue;
      const advice = tolerable
        ? ', or accept that with "filterable: true" on the policy'
        : role === 'distinct'
          ? ": group by the table's key, or use whereExists, in place of distinct"
          : '';
      const message = `The statement ${ROLES[role]} ${table.name}.${column.name}, which would reveal what the policy "${name}" masks. Select the column as it is${advice}.`;
      throw new EstrelaError('MASKED_USE', printable(message), { policy: name });
    }
  }
}

export function planPost(rewriter: Rewriter, applied: readonly Applied[]): PostPlan | undefined {
  if (applied.length > 0) refuseRenamedColumns(rewriter);
  const { outputs } = rewriter.analysis;
  const carrier = new Carrier(rewriter);
  const carried = new Map<Appearance, Map<Column, string>>();
  const appearances: Appearance[] = [];
  const steps: PostStep[] = [];

  for (const entry of applied) {
    const triggers = new Set(entry.fields.map((field) => field.column));
    const own = new Set<Appearance>();
    for (const flow of outputs.flatMap((output) => output.flows)) {
      if (flow.ref.table !== entry.table || !triggers.has(flow.column)) continue;
      if (flow.how === 'detached') throw unreachable(entry, flow, 'come through a set operation or a subquery');
      const known = appearances.find((each) => isSameAppearance(each, flow));
      if (!known) appearances.push(flow);
      own.add(known ?? flow);
    }
    for (const appearance of own) {
      const names = carried.get(appearance) ?? new Map<Column, string>();
      carried.set(appearance, names);
      const fetch = (column: Column) =>
        names.get(column) ?? names.set(column, carrier.carry(appearance, column)).get(column);
      steps.push(planStep(rewriter, entry, appearance, carrier.canCarry(appearance) ? fetch : () => undefined, names));
    }
  }
  if (steps.length === 0) return undefined;
  refuseUncertainOrder(rewriter, steps);
  return { steps, names: outputs.map((output) => output.name), widened: carrier.used };
}

function planStep(
  rewriter: Rewriter,
  entry: Applied,
  appearance: Appearance,
  fetch: (column: Column) => string | undefined,
  fetched: ReadonlyMap<Column, string>,
): PostStep {
  const { bound, table, masks } = entry;
  const { outputs } = rewriter.analysis;
  const asStored = outputs.flatMap((output, index) => {
    const flow = sameColumn(output);
    return flow && isSameAppearance(flow, appearance) ? [{ column: flow.column, index }] : [];
  });
  const selected = groupBy(asStored, ({ column }) => column);
  // Rows are objects, so a column can be overwritten by another of the same name. A handler must not decide on such a value.
  const isReliable = reliability(rewriter, outputs);
  const placesOf = (column: Column): Locator[] => {
    const own = (selected.get(column) ?? []).map(({ index }) => index);
    const reliable = own.find(isReliable);
    const first = reliable ?? fetch(column);
    const extra = fetched.get(column);
    return first === undefined ? [] : [...new Set<Locator>([first, ...own, ...(extra === undefined ? [] : [extra])])];
  };
  const required = (column: Column): Locator[] => {
    const places = placesOf(column);
    if (places.length > 0) return places;
    throw unreachable(
      entry,
      appearance,
      `are merged by "distinct" or "group by", or cannot take the column "${column.name}" that it needs`,
    );
  };

  const declared = bound.masks(table);
  const needs = bound.needs(table);
  const columns = [...new Set([...selected.keys(), ...needs, ...declared])].map((column) => ({
    name: column.name,
    places:
      needs.includes(column) || (selected.has(column) && declared.includes(column))
        ? required(column)
        : placesOf(column),
    change: masks.includes(column)
      ? ('kept' as const)
      : declared.includes(column)
        ? ('ignored' as const)
        : ('forbidden' as const),
  }));

  const optional = appearance.ref.optional || appearance.via.some((relation) => relation.optional);
  const solid = visibleColumns(table).filter((column) => !column.nullable);
  const witness = solid.find((column) => selected.has(column) || needs.includes(column)) ?? solid[0];
  const witnesses = witness ? [witness] : visibleColumns(table);
  return {
    policy: bound.policy,
    table,
    columns: columns.filter((column) => column.places.length > 0),
    idle: columns
      .filter((column) => column.places.length === 0 && column.change !== 'forbidden')
      .map((column) => column.name),
    presence: optional ? witnesses.flatMap((column) => required(column).slice(0, 1)) : undefined,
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

function unreachable({ bound, table }: Applied, { ref }: Appearance, how: string): Unsupported {
  return new Unsupported(
    `rows of "${table.name}" for the post policy "${bound.policy.name}", as they ${how},`,
    ref.node.start,
    "Select the table's rows as they are, with its key and under distinct names, or state the rule as a pre policy.",
  );
}
