import { unique } from '../common/collections';
import { invalidPolicy } from '../common/errors';
import type { TableRef } from '../sql/analysis';
import { undeclaredCopy } from './conditions/ambiguous-schemas';
import type { Filter } from './conditions/condition';
import { Filters, type PlanInputs } from './conditions/filters';
import { ExtraColumns } from './extra-columns';
import { Guards } from './guards/guards';
import { refuseMaskedUses } from './masks/masked-uses';
import { planPost } from './masks/post-plan';
import { tablesToMark } from './masks/presence';
import { chooseMasking, noteMasks } from './masks/sql-masks';
import { substitute } from './masks/substitution';
import type { Plan } from './plan';
import { reuseOf } from './reuse';
import { Rewriter } from './rewriter';
import { avoidEngineFaults } from './rows/engine-faults';
import { countedColumns, groupSizes, requireGroupSize } from './rows/group-size';
import { applyRowFilters, chooseDerivedTables } from './rows/row-filters';
import { Template } from './template';
import { readingRefs } from './uses';
import { watchedTables } from './watched-tables';
import { targetRules } from './writes/target-rules';
import { guardWrites, planWrites } from './writes/write-plan';

/** Rewrites one statement under the policies that were selected for it, or refuses it. */
export function buildPlan(inputs: PlanInputs): Plan {
  const { analysed, selection, engine, catalog } = inputs;
  const { analysis } = analysed;
  refuseUndeclaredCopies(inputs);

  const filters = new Filters(inputs);
  const targets = targetRules(inputs, filters);
  const masking = filters.inForce(selection.post).filter(({ bound }) => bound.policy.body.kind === 'handler');
  refuseMaskedUses(analysis, masking);

  const rewriter = new Rewriter(analysed, engine, catalog);
  noteMasks(rewriter, filters, selection);
  const sizes = groupSizes(analysis, filters.inForce(selection.pre));
  const asked = selection.asked ? filters.of(selection.asked.selection, selection.asked.use.table) : [];
  const byRef = new Map<TableRef, readonly Filter[]>([
    ...readingRefs(analysis).map((ref) => [ref, [...filters.forReading(ref.table), ...asked]] as const),
    ...targets.map(({ ref, main }) => [ref, main.filters] as const),
  ]);
  const neededColumns = (ref: TableRef) => [
    ...(sizes.has(ref) ? countedColumns(rewriter, ref) : []),
    ...masking.flatMap(({ bound, table }) =>
      table === ref.table ? [...bound.needs(table), ...bound.masks(table)] : [],
    ),
  ];
  chooseDerivedTables(rewriter, byRef, tablesToMark(rewriter, masking));
  const inPlace = chooseMasking(rewriter);
  const extra = new ExtraColumns(rewriter);
  const guards = new Guards(rewriter, byRef, extra, inputs);
  applyRowFilters(rewriter, byRef, guards, neededColumns);
  substitute(
    rewriter,
    inPlace.filter((ref) => !rewriter.wrapped.has(ref)),
  );
  for (const [ref, size] of sizes) requireGroupSize(rewriter, guards.hazards, ref, size);
  const added = withMasks(byRef, rewriter);
  avoidEngineFaults(rewriter, added);
  const post = planPost(rewriter, masking, extra);
  const denials = guardWrites(rewriter, targets);
  rewriter.finish();
  const write = planWrites(rewriter, targets, denials, { selection, byRef: added, reshaped: post !== undefined });

  const parts = rewriter.edits.render();
  const template = new Template(parts, engine);
  const analyses = [analysis, ...filters.conditions.map((each) => each.analysis)];
  const tables = unique(analyses.flatMap(({ refs }) => refs.map((ref) => ref.table)));
  return Object.freeze({
    assumptions: inputs.assumptions.close(),
    template,
    reuse: reuseOf(analyses, engine),
    unchanged: !template.inlines && parts.length === rewriter.untouched.render().length,
    post,
    write,
    unindexed: rewriter.unindexed,
    tables,
    policyReads: filters.conditions.flatMap((each) =>
      each.analysis.uses.map(({ ref, column }) => ({ table: ref.table, column })),
    ),
    watched: watchedTables(analysis, selection, post !== undefined, [...rewriter.masks.keys()]),
    dependsOnPath: tables.some((table) => table.hasNamesake),
    runsStoredCode:
      analysis.functions.size > 0 ||
      analysis.refs.some(({ table }) => table.kind === 'view' || (write && table.triggers)),
  });
}

/** Every condition that is added for each reference. */
function withMasks(byRef: ReadonlyMap<TableRef, readonly Filter[]>, { masks }: Rewriter): Map<TableRef, Filter[]> {
  const own = (ref: TableRef) => [...(masks.get(ref)?.values() ?? [])].flat().map(({ filter }) => filter);
  return new Map([...byRef].map(([ref, filters]) => [ref, [...filters, ...own(ref)]]));
}

function refuseUndeclaredCopies({ analysed, bound }: PlanInputs): void {
  for (const table of new Set(analysed.analysis.refs.map((ref) => ref.table))) {
    const problem = undeclaredCopy(bound, table);
    if (problem) throw invalidPolicy([problem]);
  }
}
