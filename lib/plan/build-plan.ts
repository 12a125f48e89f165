import type { Table } from '../catalog/catalog';
import { EstrelaError, printable } from '../common/errors';
import { type Field, names } from '../policy/bind';
import type { Applied, Selection } from '../policy/get-policy';
import { type Policy, restricts } from '../policy/policy';
import type { Analysis, TableRef } from '../sql/analysis';
import type { Condition, Filter } from './conditions/condition';
import { countedColumns, requireGroupSize } from './rows/group-size';
import { planPost, type PostPlan, refuseMaskedUses } from './masks/post-plan';
import { type Unquotable, unquotable } from './writes/quoted-values';
import { type Reading, Rewriter } from './rewriter';
import { applyRowFilters } from './rows/row-filters';
import type { Ruling, WriteRuling } from './selection';
import type { Snapshot } from './planner';
import { Template } from './template';
import { readingRefs } from './uses';
import { denied, type PathRules, type TargetRules } from './writes/rules';
import { planWrites, type WritePlan } from './writes/write-plan';

/** What a plan depends on beside the statement and the API. */
export interface Variant {
  readonly exempt: ReadonlySet<Policy>;
  /** The bindings meet the provisos under which the statement's expressions cannot raise an error. */
  readonly calm: boolean;
  /** The condition from each of the ruling's handlers, in order. */
  readonly supplied: readonly (Condition | undefined)[];
}

export interface Plan {
  readonly template: Template;
  /** The statement needs no rewriting. */
  readonly unchanged: boolean;
  readonly post?: PostPlan;
  readonly write?: WritePlan;
  /** Tables in which a new column would get past the policies, and whether it would show in the result. */
  readonly watched?: { readonly tables: readonly Table[]; readonly inResult: boolean };
  /** The names of the result's columns when they were last found to be as expected. */
  fields?: readonly string[];
  readonly unquotable: Unquotable;
}

export function describeFields(fields: readonly Field[], snapshot: Snapshot): string {
  return fields
    .map(({ table, column }) => `${snapshot.catalog.label(table)}${column ? `.${column.name}` : ' as a whole'}`)
    .join(', ');
}

export function buildPlan(reading: Reading, ruling: Ruling, variant: Variant, snapshot: Snapshot): Plan {
  const { analysis } = reading;
  const rewriter = new Rewriter(reading, snapshot.engine, snapshot.catalog, variant.calm);
  const inForce = ({ applied }: Selection) => applied.filter(({ bound }) => !variant.exempt.has(bound.policy));

  const filterOf = ({ bound: { policy }, table }: Applied): Filter[] => {
    const { body } = policy;
    if (body.kind === 'allow') return body.allow ? [] : [{ policy }];
    if (body.kind === 'where') return [{ policy, condition: snapshot.condition(policy, 'where', table) }];
    const index = ruling.handlers.findIndex((each) => each.bound.policy === policy && each.table === table);
    const condition = variant.supplied[index];
    return condition ? [{ policy, condition, source: index + 1 }] : [];
  };
  const filtersOf = (selection: Selection, table: Table): Filter[] =>
    selection.uncovered.some((field) => field.table === table)
      ? [{}]
      : inForce(selection).flatMap((each) => (each.table === table ? filterOf(each) : []));
  const checksOf = (selection: Selection): Filter[] =>
    inForce(selection).flatMap((each) => {
      const { policy } = each.bound;
      const closed = policy.body.kind === 'allow' && !policy.body.allow;
      return policy.check === undefined || closed
        ? filterOf(each)
        : [{ policy, condition: snapshot.condition(policy, 'check', each.table) }];
    });

  const readFilters = new Map(ruling.reads.map(({ table }) => [table, filtersOf(ruling.pre, table)]));
  const filters = new Map(readingRefs(analysis).map((ref) => [ref, readFilters.get(ref.table) ?? []]));
  const targets = ruling.writes.flatMap((main): TargetRules[] => {
    if (main.path !== 'main') return [];
    const { write, written } = main;
    const { ref } = written;
    const readable = filters.get(ref) ?? [];
    const pathOf = (each: WriteRuling): PathRules => ({
      written: each.written,
      filters: each.action === 'insert' ? [] : [...filtersOf(each.selection, ref.table), ...readable],
      checks: each.action === 'delete' ? [] : checksOf(each.selection),
    });
    const conflict = ruling.writes.find((each) => each.path === 'conflict' && each.written.ref === ref);
    const rules = {
      write,
      ref,
      main: pathOf(main),
      conflict: conflict && { ...pathOf(conflict), refusal: conflictRefusal(conflict, snapshot) },
      visible: write.node.returning ? readable : [],
    };
    refuseOutright(main, rules.main, snapshot);
    filters.set(ref, [...rules.main.filters]);
    return [rules];
  });
  const masking = inForce(ruling.post).filter(({ bound }) => bound.policy.body.kind === 'handler');
  refuseMaskedUses(analysis, masking);

  const sizeOf = (ref: TableRef) =>
    Math.max(
      0,
      ...inForce(ruling.pre).map(({ bound: { policy }, table }) =>
        table === ref.table && policy.trigger.kind === 'aggregate' ? (policy.trigger.minGroupSize ?? 0) : 0,
      ),
    );
  const needed = (ref: TableRef) => [
    ...(sizeOf(ref) > 0 ? countedColumns(rewriter, ref) : []),
    ...masking.flatMap(({ bound, table }) =>
      table === ref.table ? [...bound.needs(table), ...bound.masks(table)] : [],
    ),
  ];
  applyRowFilters(rewriter, filters, needed);
  for (const ref of analysis.refs) if (sizeOf(ref) > 0) requireGroupSize(rewriter, ref, sizeOf(ref));
  const post = planPost(rewriter, masking);
  const finishWrites = targets.length > 0 ? planWrites(rewriter, targets) : undefined;
  rewriter.finish();
  const write = finishWrites?.();
  if (post) write?.requireRollback();

  const parts = rewriter.edits.render();
  const template = new Template(parts, snapshot.engine);
  return {
    template,
    unchanged: !template.inlines && parts.length === rewriter.untouched.render().length,
    post,
    write,
    watched: watchedTables(analysis, ruling, post !== undefined),
    unquotable: unquotable(ruling),
  };
}

function refuseOutright({ action, selection, use }: WriteRuling, { checks }: PathRules, snapshot: Snapshot): void {
  if (selection.uncovered.length > 0) {
    const what =
      action === 'delete' ? `${snapshot.catalog.label(use.table)}.*` : describeFields(selection.uncovered, snapshot);
    throw denied(`No policy allows "${action}" on ${what} here. Add one with "actions: [${action}]".`);
  }
  const closed = action === 'insert' ? checks.find((check) => !check.condition)?.policy?.name : undefined;
  if (closed !== undefined) throw denied(`The policy "${closed}" lets no row into "${use.table.name}".`, closed);
}

function conflictRefusal({ selection, use }: WriteRuling, snapshot: Snapshot): string {
  const why =
    selection.uncovered.length > 0
      ? `no policy allows "update" on ${describeFields(selection.uncovered, snapshot)} here`
      : 'this user may not update it';
  return `The upsert meets a row of "${use.table.name}" that exists, and ${why}.`;
}

export function uncoveredError(ruling: Ruling, snapshot: Snapshot): EstrelaError {
  const { uncovered } = ruling.pre;
  const whole = uncovered.some((field) => !field.column)
    ? ' A table that is read with no column, as by count(*), needs a wildcard or an aggregate policy.'
    : '';
  return new EstrelaError(
    'UNCOVERED',
    printable(
      `No policy covers reading ${describeFields(uncovered, snapshot)} here. Add one, or leave the column out.${whole}`,
    ),
  );
}

/** A wildcard covers tomorrow's columns as it does today's. Any other table has to be watched. */
function watchedTables({ openings, writes }: Analysis, ruling: Ruling, masked: boolean): Plan['watched'] {
  const isWild = ({ applied }: Selection, table: Table) =>
    applied.some(
      ({ bound, ...each }) => each.table === table && bound.policy.trigger.kind === 'fields' && names(bound, { table }),
    );
  const isFree = (table: Table) =>
    ruling.writes.every(
      ({ selection, use }) =>
        use.table !== table ||
        (isWild(selection, table) && !selection.applied.some(({ bound }) => restricts(bound.policy))),
    );
  const watched = openings.filter(([table, opening]) =>
    opening === 'insert' ? !isFree(table) : opening === 'natural join' || masked || !isWild(ruling.pre, table),
  );
  if (watched.length === 0) return undefined;
  return {
    tables: [...new Set(watched.map(([table]) => table))],
    inResult: writes.length === 0 && watched.every(([, opening]) => opening === 'result'),
  };
}
