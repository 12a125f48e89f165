import { unique } from '../../common/collections';
import { clausesOf, isAggregated, type Relation, type TableRef } from '../../sql/analysis';
import { Hazards } from '../../sql/hazards/hazards';
import { isWithin } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import type { PlanInputs } from '../conditions/filters';
import { Rank } from '../edits';
import type { ExtraColumns } from '../extra-columns';
import type { Rewriter } from '../rewriter';
import { type Part, sql } from '../template';
import { Conditions } from './conditions';
import { keepEqualities } from './equalities';
import { guardHaving } from './having';
import { mayBecomeJoin } from './joinable';
import { LateFilters } from './late-filters';
import { Probes } from './probes';
import type { Site } from './site';
import { asCondition, Visibility } from './visibility';

/**
 * Keeps whatever can raise an error away from hidden rows, and changes nothing else, so that the engine plans as it would
 * for filters written by hand. It rests on two things:
 *
 * - No hidden row gets past the reading of its table. So what is evaluated later needs nothing: select lists, sorts,
 *   aggregates, and the conditions on other tables.
 * - A condition that can be evaluated during that reading has a guard, `case when <filters> then … end`, or a probe.
 */
export class Guards {
  readonly hazards: Hazards;
  private readonly visibility: Visibility;
  private readonly conditions: Conditions;
  private readonly sites: Site[] = [];
  private readonly late?: LateFilters;

  constructor(
    private readonly rewriter: Rewriter,
    private readonly filters: ReadonlyMap<TableRef, readonly Filter[]>,
    extra: ExtraColumns,
    { engine, catalog, limits, assumptions }: PlanInputs,
  ) {
    const { analysis, edits } = rewriter;
    const setting = { language: engine, catalog, limits };
    this.hazards = new Hazards(
      edits.text,
      analysis,
      setting,
      assumptions.askBinding,
      (node) => this.conditions.isProbed(node),
      ({ ref, column }) => rewriter.isMasked(ref, column),
    );
    this.visibility = new Visibility(rewriter, this.hazards, filters, extra);
    const probes = new Probes(rewriter, this.hazards);
    this.conditions = new Conditions(rewriter, this.hazards, probes);
    if (![...filters.values()].some(({ length }) => length > 0)) return;

    for (const block of analysis.blocks) {
      this.conditions.plan(block);
      guardHaving(rewriter, this.hazards, block);
    }
    this.fenceJoinColumns();
    for (const site of [...this.conditions.sites, ...this.membersOfSets()]) {
      const relations = site.relations.filter((relation) => this.isUnfiltered(relation, site));
      for (const relation of relations) this.visibility.require(relation, site);
      this.sites.push({ ...site, relations });
    }
    for (const site of this.sites) this.write(site);
    probes.write();
    this.late = new LateFilters(
      rewriter,
      this.hazards,
      this.sites,
      this.conditions.bare.length + rewriter.fenced.size + this.visibility.fenced.size > 0,
    );
    if (rewriter.guarded) keepEqualities(rewriter, filters, this.sites);
  }

  isFenced(ref: TableRef): boolean {
    return this.visibility.fenced.has(ref);
  }

  /** What to add to the clause that holds a reference's filters. */
  conditionsFor(ref: TableRef): Part[][] {
    const { rewriter } = this;
    const filters = this.filters.get(ref) ?? [];
    const isLate =
      !this.isFenced(ref) &&
      filters.some((filter) => mayBecomeJoin(filter, rewriter.engine)) &&
      this.late?.needsSecondFilter(ref);
    const [open, close] = (rewriter.guarded && rewriter.engine.unfolded?.equality) || ['', ''];
    return [sql`${open}${rewriter.condition(ref, filters)}${close}`, ...(isLate ? [this.visibility.atTable(ref)] : [])];
  }

  /** `using` has no text to guard. */
  private fenceJoinColumns(): void {
    for (const columns of this.rewriter.analysis.joinColumns) {
      if (!this.hazards.ofJoinColumns(columns)) continue;
      for (const relation of columns.relations)
        if (this.visibility.hidesRows(relation)) this.visibility.fence(relation, columns.join);
    }
  }

  /** When `x in (select y …)` becomes a join, `x = y` becomes a condition. */
  private membersOfSets(): Site[] {
    const { rewriter, hazards } = this;
    const { analysis, engine } = rewriter;
    const sets = engine.capabilities.has('semi-joins') ? analysis.subqueries.filter(({ use }) => use === 'set') : [];
    return sets.flatMap(({ query }) => {
      const { outputs = [], branches = [] } = analysis.bodies.get(query) ?? {};
      if (!outputs.some((output) => hazards.ofOutput(output))) return [];
      // MySQL takes no limit there, and on PostgreSQL a `case` takes no function that returns rows.
      if (engine.capabilities.has('anti-joins')) return (rewriter.fence(query), []);
      return branches.flatMap((block) =>
        (block?.select && !isAggregated(block) ? block.select.items : []).flatMap(({ expression: span }): Site[] => {
          if (!block || (span.kind !== 'star' && !hazards.of(span))) return [];
          if (span.kind !== 'star')
            return [
              {
                form: 'operand',
                span,
                block,
                relations: unique([...hazards.dependencies.sourcesOf(span), ...block.relations]),
                anchors: [],
              },
            ];
          for (const relation of block.relations)
            if (this.visibility.hidesRows(relation)) this.visibility.fence(relation, query);
          return [];
        }),
      );
    });
  }

  /** Whether a relation's hidden rows can get to a place. Those of an outer query cannot, once its conditions are done. */
  private isUnfiltered(relation: Relation, { block, span }: Site): boolean {
    const { analysis, engine } = this.rewriter;
    const outer = relation.block;
    const early = [...clausesOf(outer).map(([, condition]) => condition), ...outer.relations.map(({ node }) => node)];
    if (outer === block || early.some((each) => each && isWithin(span, each))) return true;
    const write = analysis.writes.find((each) => each.block === outer);
    if (!engine.capabilities.has('constant-tables') || (write && outer.relations.length === 1)) return false;
    // The filter's columns cannot be named after grouping, and may have been set by then.
    const reads = ((relation.ref && this.filters.get(relation.ref)) ?? []).flatMap(({ condition }) =>
      condition ? columnsRead(condition, condition.parsed.tree) : [],
    );
    const having = outer.select?.having.condition;
    const isGone =
      isAggregated(outer) ||
      (having && isWithin(span, having)) ||
      write?.targets.some(({ columns }) => columns.some((each) => reads.includes(each)));
    if (isGone && this.visibility.hidesRows(relation)) this.visibility.fence(relation, span);
    return !isGone;
  }

  private write(site: Site): void {
    const { rewriter, visibility } = this;
    const { edits } = rewriter;
    const { form, span, relations, advice } = site;
    if (form === 'precede') {
      // One for each table, so that each is tested as soon as its row is read.
      const tests = relations.map((relation) => visibility.test([relation], site)).filter((test) => test !== undefined);
      edits.insert(span.start, Rank.OpenBrackets, [...tests.flatMap((test) => sql` ${asCondition(test)} and `), '(']);
      edits.insert(span.end, Rank.CloseBrackets, [')']);
      return;
    }
    const anchors = site.anchors.map((column) => [
      `(${edits.original(column)} is null or ${edits.original(column)} is not null)`,
    ]);
    const test = visibility.test(relations, site, anchors);
    if (!test) return;
    rewriter.guarded = true;
    if (advice !== undefined) rewriter.unindexed.push({ expression: edits.original(span), advice });
    if (form === 'condition') {
      rewriter.guard(span, test);
      return;
    }
    edits.insert(span.start, Rank.OpenOperand, sql` case when ${test} then `);
    edits.insert(span.end, Rank.CloseOperand, [' end ']);
  }
}
