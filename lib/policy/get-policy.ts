import type { Column, Table } from '../catalog/table';
import type { Action, Phase } from '../common/decision';
import { type BoundPolicy, type BoundRegistry, type Field, names, namesOutright } from './bind';
import { grants } from './policy';

/** What a statement does with one table. */
export interface TableUse {
  readonly table: Table;
  readonly columns: ReadonlySet<Column>;
  /** Present when every reference to the table is aggregated, and each aggregate is on a bare column. */
  readonly aggregation?: {
    /** A missing column is `count(*)`. */
    readonly aggregates: readonly { readonly function: string; readonly column?: Column }[];
    /** The columns used outside those aggregates. */
    readonly others: ReadonlySet<Column>;
  };
}

export interface Request {
  readonly phase: Phase;
  readonly action: Action;
  readonly apis: readonly string[];
  readonly uses: readonly TableUse[];
  /** For a write: what the statement reads, which counts towards `together`. */
  readonly beside?: readonly TableUse[];
}

/** A policy at work on one table. */
export interface Applied {
  readonly bound: BoundPolicy;
  readonly table: Table;
  /** The used fields that it answers for. */
  readonly fields: readonly Field[];
  /** The columns that its handler may change, less those that an API policy has taken over. */
  readonly masks: readonly Column[];
  /** For a mask: those of its columns that aggregates may read as they are stored. */
  readonly aggregated: readonly Column[];
}

export interface SetAside {
  readonly bound: BoundPolicy;
  readonly table: Table;
  readonly fields: readonly Field[];
  readonly why: 'overridden' | 'replaced' | 'does not fit';
  readonly by?: BoundPolicy;
}

export interface Selection {
  readonly applied: readonly Applied[];
  readonly setAside: readonly SetAside[];
  /** Used fields that no applied policy covers. Only the pre phase has any. */
  readonly uncovered: readonly Field[];
}

/** A triggered policy on one table, cut as rule 4 reads it: a `fields` policy has one part per column. */
interface Part {
  readonly bound: BoundPolicy;
  readonly table: Table;
  /** What a policy of the API has to name to override it. */
  readonly whole: readonly Field[];
  readonly covers: readonly Field[];
}

/** The paper's GetPolicy: which policies govern these uses. Enforcement, `explain` and the audit tools all ask here. */
export function getPolicy(registry: BoundRegistry, request: Request): Selection {
  const setAside: SetAside[] = [];
  const parts = request.uses.flatMap((use) =>
    registry
      .naming(use.table)
      .filter(({ policy }) => policy.phase === request.phase && policy.actions.includes(request.action))
      .filter(({ policy }) => policy.apis?.some((api) => request.apis.includes(api)) ?? true)
      .flatMap((bound) => triggered(bound, use, request, setAside)),
  );
  const specific = [...new Set(parts.map((part) => part.bound).filter((bound) => bound.policy.apis))];
  const overrider = (fields: readonly Field[]) =>
    specific.find((bound) => grants(bound.policy) && fields.every((field) => overrides(bound, field)));
  const lifter = ({ whole }: Part) =>
    specific.find(
      (bound) => bound.policy.trigger.kind !== 'aggregate' && whole.every((field) => namesOutright(bound, field)),
    );

  const dismiss = (candidates: readonly Part[], why: SetAside['why'], rival: (part: Part) => BoundPolicy | undefined) =>
    candidates.filter((part) => {
      const by = part.bound.policy.apis || part.bound.policy.always ? undefined : rival(part);
      if (by) setAside.push({ bound: part.bound, table: part.table, fields: part.covers, why, by });
      return !by;
    });
  const standing = dismiss(parts, 'overridden', (part) =>
    part.bound.policy.otherwise ? lifter(part) : overrider(part.whole),
  );
  const aggregates = standing.filter((part) => part.bound.policy.trigger.kind === 'aggregate');
  const aggregationOf = (table: Table) => request.uses.find((use) => use.table === table)?.aggregation;
  const aggregator = (field: Field) =>
    aggregates.find(({ bound, table }) => table === field.table && namesAggregates(bound, field, aggregationOf(table)))
      ?.bound;
  const remaining = dismiss(standing, 'replaced', ({ bound: { policy }, table, whole }) => {
    const [field] = whole;
    if (policy.otherwise)
      return field?.column && !aggregationOf(table)?.others.has(field.column) ? aggregator(field) : undefined;
    return policy.trigger.kind === 'aggregate' || whole.some((each) => each.table !== table)
      ? undefined
      : aggregates.find((part) => part.table === table)?.bound;
  });

  const applied = merge(remaining.map(({ bound, table, covers }) => ({ bound, table, fields: covers }))).map((each) => {
    const { apis, always, trigger, otherwise } = each.bound.policy;
    const divisible = !apis && !always && trigger.kind === 'fields';
    return {
      ...each,
      masks: each.bound.masks(each.table).filter((column) => !divisible || !overrider([{ table: each.table, column }])),
      aggregated: divisible && otherwise ? each.fields.filter(aggregator).flatMap(({ column }) => column ?? []) : [],
    };
  });
  const granting = applied.filter(({ bound }) => grants(bound.policy));
  const covered = (use: TableUse) =>
    new Set(granting.flatMap((each) => (each.table === use.table ? each.fields.map((field) => field.column) : [])));
  const uncovered = (request.phase === 'pre' ? request.uses : []).flatMap((use) => {
    const columns = covered(use);
    return fieldsOf(use).filter((field) => !columns.has(field.column));
  });
  return { applied, setAside: merge(setAside), uncovered };
}

/** A table that is read with no column stands for itself. */
function fieldsOf({ table, columns }: TableUse): Field[] {
  return columns.size === 0 ? [{ table }] : [...columns].map((column) => ({ table, column }));
}

function overrides(bound: BoundPolicy, field: Field): boolean {
  return (
    names(bound, field) ||
    (field.column !== undefined && bound.tables.includes(field.table) && bound.by(field.table).includes(field.column))
  );
}

function triggered(bound: BoundPolicy, use: TableUse, request: Request, setAside: SetAside[]): Part[] {
  const { table } = use;
  const used = fieldsOf(use);
  const own = used.filter((field) => names(bound, field));
  switch (bound.policy.trigger.kind) {
    case 'fields':
      return own
        .filter(({ column }) => column ?? !bound.policy.otherwise)
        .map((field) => ({ bound, table, whole: [field], covers: [field] }));
    case 'together': {
      const uses = [...request.uses, ...(request.beside ?? [])];
      const all = bound.fields.every((field) =>
        uses.some((each) => each.table === field.table && field.column && each.columns.has(field.column)),
      );
      return all && own.length > 0 && bound.tables.includes(table)
        ? [{ bound, table, whole: bound.fields, covers: own }]
        : [];
    }
    case 'aggregate':
      if (fits(bound, use))
        return [{ bound, table, whole: [...bound.fields, ...used.filter((field) => field.column)], covers: used }];
      if (own.length > 0) setAside.push({ bound, table, fields: own, why: 'does not fit' });
      return [];
  }
}

function fits(bound: BoundPolicy, { table, aggregation }: TableUse): boolean {
  const { trigger } = bound.policy;
  if (!aggregation || trigger.kind !== 'aggregate') return false;
  const by = bound.by(table);
  const named = aggregation.aggregates.every((aggregate) =>
    bound.fields.some(
      ({ column }, index) =>
        trigger.columns[index]?.function === aggregate.function && (!column || column === aggregate.column),
    ),
  );
  // With neither an aggregate nor a column of its own, the table would only lend its row count to another's sum.
  const present = aggregation.aggregates.length > 0 || aggregation.others.size > 0;
  return named && present && [...aggregation.others].every((column) => by.includes(column));
}

/** Whether a statement aggregates a column, and only in ways that a policy names outright. */
function namesAggregates(
  { policy: { trigger }, fields }: BoundPolicy,
  { column }: Field,
  aggregation: TableUse['aggregation'],
): boolean {
  const own = aggregation?.aggregates.filter((aggregate) => column && aggregate.column === column) ?? [];
  const isNamed = (name: string) =>
    trigger.kind === 'aggregate' &&
    trigger.columns.some((spec, index) => spec.function === name && fields[index]?.column === column);
  return own.length > 0 && own.every((aggregate) => isNamed(aggregate.function));
}

/** One entry for each policy, table and reason, in file order. */
function merge<Entry extends Pick<SetAside, 'bound' | 'table' | 'fields' | 'by'>>(entries: readonly Entry[]): Entry[] {
  const groups = new Map<BoundPolicy, (Entry & { fields: Field[] })[]>();
  for (const entry of entries) {
    const group = groups.get(entry.bound) ?? [];
    groups.set(entry.bound, group);
    const twin = group.find((each) => each.table === entry.table && each.by === entry.by);
    if (twin) twin.fields.push(...entry.fields);
    else group.push({ ...entry, fields: [...entry.fields] });
  }
  return [...groups.values()].flat().sort((a, b) => a.bound.policy.index - b.bound.policy.index);
}
