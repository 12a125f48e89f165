import { unique } from '../../common/collections';
import { isAggregated, type TableRef } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { contains, type Expression, isWithin, unbracketed } from '../../sql/tree';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { isSelfContained } from './operands';
import type { Site } from './site';

/** The distances that an index can give rows in the order of. */
const DISTANCE = /^<+(-|=|#|\+)>+$/;

/**
 * An engine may turn a filter with a subquery into a join, and make other joins first. Hidden rows then get past their
 * table, which matters if something that can fail lies in between. Such a table needs its filter a second time.
 */
export class LateFilters {
  private readonly postponed = new Set<Expression>();

  constructor(
    private readonly rewriter: Rewriter,
    private readonly hazards: Hazards,
    private readonly sites: readonly Site[],
    /** Some condition that can fail has no guard. */
    private readonly anyBare: boolean,
  ) {}

  needsSecondFilter(ref: TableRef): boolean {
    const { hazards, sites } = this;
    const { analysis, dependencies } = hazards;
    const tests = ({ relations }: Site) => relations.some((relation) => relation.ref === ref);
    const isRejected = sites.some(
      (site) =>
        site.rejects &&
        site.block === ref.block &&
        site.relations.length === 1 &&
        (site.join ?? 'where') === ref.host &&
        tests(site),
    );
    const isEnclosed = analysis.subqueries.some(
      ({ use, query }) => use === 'scalar' && isWithin(ref.node, query) && !hazards.of(query),
    );
    if (isRejected || isEnclosed) return false;
    if (this.anyBare || !sites.every(tests) || this.madeBetweenJoins(ref).some((each) => hazards.of(each))) return true;
    const keys = [...analysis.sortKeys].filter((key) => hazards.of(key) && !dependencies.waitsForGroups(key));
    if (!keys.every((key) => this.canPostpone(key))) return true;
    for (const key of keys) this.postpone(key);
    return false;
  }

  /** Functions in `from`, and the derived tables that are filled when a row first asks for them. */
  private madeBetweenJoins(ref: TableRef): Expression[] {
    const { analysis, dependencies } = this.hazards;
    const relations = analysis.blocks.flatMap((block) => block.relations);
    // On the optional side of an outer join, the columns of a merged select are computed before that join.
    const anyOptional = relations.some(({ body, optional }) => body && optional);
    const queries = unique(relations.flatMap(({ body }) => body?.query ?? [])).filter(
      (query) => anyOptional || !isWithin(ref.node, query),
    );
    return [
      ...relations.flatMap(({ node }) => (node?.kind === 'function' ? [node.call] : [])),
      ...queries
        .map((query) => dependencies.membersOf(query))
        .flatMap(({ others, limits }) => [...others, ...limits.filter(({ kind }) => kind !== 'value')]),
    ];
  }

  /** Only a term of the statement's own `order by`, which nothing else has to match. */
  private canPostpone(key: Expression): boolean {
    const { analysis, engine } = this.rewriter;
    const { top } = analysis;
    const isTerm = top?.body?.query?.orderBy.some((term) => unbracketed(term) === key) === true;
    if (
      !isTerm ||
      !engine.capabilities.has('anti-joins') ||
      isAggregated(top) ||
      top.select?.distinct ||
      top.select?.distinctOn.length
    )
      return false;
    const isDistance = contains(
      key,
      (part) => part.kind === 'operation' && part.operators.some((operator) => DISTANCE.test(operator)),
    );
    return (
      key.kind !== 'column' &&
      !isDistance &&
      !/--|\/\*|\.\s*(asc|desc)\b/i.test(this.rewriter.edits.original(key)) &&
      isSelfContained(key, analysis)
    );
  }

  /** PostgreSQL sorts by what is random only after the last join. The term's own direction stays outside. */
  private postpone(key: Expression): void {
    const { edits } = this.rewriter;
    if (this.postponed.has(key)) return;
    this.postponed.add(key);
    const direction = /(?:\s*\b(?:asc|desc|nulls\s+first|nulls\s+last))*$/i.exec(edits.original(key))?.[0] ?? '';
    edits.insert(key.start, Rank.OpenOperand, [' case when pg_catalog.random() >= 0 then ']);
    edits.insert(key.end - direction.length, Rank.CloseOperand, [' end ']);
  }
}
