import { unique } from '../../common/collections';
import { type Block, clausesOf, type Relation, sameColumn } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { conjuncts, contains, type Expression, isWithin, partsOf } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { isJoined, subqueryTestOf } from './joinable';
import { Keys } from './keys';
import { branchesOf, isSelfContained, operandsOfComparison } from './operands';
import type { Probes } from './probes';
import type { Conjunct, Site } from './site';

/** Past so many, the copies of the filters would outweigh the statement, and one guard stands for all. */
const MOST_IN_CONJUNCT = 8;
const MOST_IN_CLAUSE = 64;

/** Comparisons that are unknown, and no more, when an operand is NULL. */
const STRICT = /^(=|<>|!=|[<>]=?|between|(not )?i?like)$/;

/** Decides, for each condition of a `where` or an `on` that can fail, how it is kept from hidden rows. */
export class Conditions {
  readonly sites: Site[] = [];
  /** The conditions that stay as they are, and can still fail on a visible row. */
  readonly bare: Expression[] = [];
  private readonly keys: Keys;

  constructor(
    private readonly rewriter: Rewriter,
    private readonly hazards: Hazards,
    private readonly probes: Probes,
  ) {
    this.keys = new Keys(rewriter, hazards, probes);
  }

  /** Whether probes alone will settle this condition of a subquery. */
  isProbed(node: Expression): boolean {
    return !this.failsLate() && this.worthProbing(node) !== undefined;
  }

  plan(block: Block): void {
    for (const [clause, condition] of clausesOf(block)) {
      const risky = conjuncts(condition).filter((node) => this.hazards.ofCondition(node));
      for (const node of risky.length > MOST_IN_CLAUSE ? [condition] : risky)
        this.planConjunct({ block, clause, node });
    }
  }

  /**
   * Before MySQL starts an update or a delete, its warnings are not yet errors, so a probe proves nothing. But no index
   * judges the conditions on the written tables, so there their order holds.
   */
  private failsLate(): boolean {
    const { analysis, engine } = this.rewriter;
    return !engine.harmless.warningsInWrites && analysis.writes.some(({ node }) => node.kind !== 'insert');
  }

  private planConjunct(conjunct: Conjunct): void {
    const { block, clause, node } = conjunct;
    const { hazards, rewriter } = this;
    const probes = this.failsLate() ? undefined : this.worthProbing(node);
    if (probes) {
      this.probes.addAtStart(probes, node);
      return;
    }

    const test = subqueryTestOf(node);
    const isInner = !('kind' in clause) || clause.type === 'inner';
    const joined =
      test && isInner && hazards.riskOf(node) === 'none' && isJoined(test, block, hazards, rewriter.engine);
    if (joined || (this.failsLate() && !block.select && this.readsNoRow(node))) {
      this.bare.push(node);
      if (rewriter.engine.capabilities.has('ordered-conditions'))
        this.add('precede', node, conjunct, this.inSight(conjunct));
      return;
    }

    const operands = this.keys.separate(conjunct);
    if (operands) {
      this.bare.push(node);
      for (const operand of operands) this.add('operand', operand, conjunct, hazards.dependencies.sourcesOf(operand));
      return;
    }
    this.guard(conjunct);
  }

  private worthProbing(node: Expression) {
    const probes = this.probes.covering(node) ?? this.keys.probeOfSet(node);
    // A condition that reads no row can spare the engine all of them.
    const saves = () => this.keys.isKeyed(node) || this.hazards.dependencies.isRowFree(node);
    return probes?.every((probe) => this.probes.isWorthCopying(probe.node, saves)) ? probes : undefined;
  }

  /** Whether all that can fail in it is the same for every row. */
  private readsNoRow(node: Expression): boolean {
    const { hazards } = this;
    if (!hazards.of(node)) return hazards.isTruth(node);
    if (hazards.dependencies.isRowFree(node)) return true;
    return hazards.riskOf(node) !== 'row' && partsOf(node).every((part) => !hazards.of(part) || this.readsNoRow(part));
  }

  private guard(conjunct: Conjunct): void {
    const { hazards, rewriter } = this;
    const relations = this.gatesOf(conjunct);
    const leaves = this.leavesOf(conjunct.node);
    for (const leaf of leaves.length > MOST_IN_CONJUNCT ? [conjunct.node] : leaves) {
      const { operator = '', operands = [] } = operandsOfComparison(leaf) ?? {};
      const byOperand =
        rewriter.engine.capabilities.has('estimates-by-operator') &&
        STRICT.test(operator) &&
        hazards.riskOf(leaf) === 'none' &&
        operands.every((operand) => isSelfContained(operand, hazards.analysis));
      for (const node of byOperand ? operands.filter((operand) => hazards.of(operand)) : [leaf])
        this.add(
          byOperand ? 'operand' : 'condition',
          node,
          conjunct,
          relations,
          leaf === conjunct.node,
          this.keys.adviceFor(leaf),
        );
    }
  }

  /** The branches of `and` and `or` that need a guard. The others stay bare, for their indexes. */
  private leavesOf(node: Expression, mayProbe = !this.failsLate()): Expression[] {
    if (!this.hazards.ofCondition(node)) return [];
    const probes = mayProbe ? this.worthProbing(node) : undefined;
    if (probes) this.probes.addAtStart(probes, node);
    const branches = branchesOf(node);
    const isOpen = mayProbe && !branches?.some((each) => this.hazards.dependencies.isRowFree(each));
    return probes ? [] : (branches?.flatMap((each) => this.leavesOf(each, isOpen)) ?? [node]);
  }

  /** The relations on whose rows it can depend whether, and on what, a condition is evaluated. */
  private gatesOf(conjunct: Conjunct): Relation[] {
    const { block, clause, node } = conjunct;
    const sources = this.hazards.dependencies.sourcesOf(node);
    // An outer join has a condition wait for its optional side, or for the last table, whichever tables it reads.
    const awaited = 'kind' in clause && clause.type !== 'inner' ? clause.right : undefined;
    const staysAtOwnTables =
      !block.joins.some(({ type }) => type === 'right' || type === 'full') &&
      sources.some(
        (relation) => relation.block === block && (!awaited || (relation.node && isWithin(relation.node, awaited))),
      );
    // A condition on rows that are read while planning is skipped if another such row is missing.
    return unique([...sources, ...(!staysAtOwnTables || this.isConstant(node, block) ? this.inSight(conjunct) : [])]);
  }

  /** A subquery is planned on the constant rows of the queries around it, before their conditions have been tested. */
  private outerGatesOf(node: Expression, block: Block): Relation[] {
    const { analysis, dependencies } = this.hazards;
    const around = this.isConstant(node, block)
      ? analysis.subqueries.filter((subquery) => subquery !== node && isWithin(node, subquery))
      : [];
    // A derived table sees nothing of the queries around it.
    const tables = [...analysis.bodies].flatMap(([query, { read }]) => (read && isWithin(node, query) ? [query] : []));
    const isInSight = (relation: Relation) => tables.every((query) => relation.node && isWithin(relation.node, query));
    return around.flatMap((subquery) => dependencies.sourcesOf(subquery)).filter(isInSight);
  }

  /** Whether the engine may evaluate it while it plans its block. */
  private isConstant(node: Expression, block: Block): boolean {
    const { hazards } = this;
    const isFixed = (relation: Relation) => relation.block !== block || hazards.singleRowsOf(block).has(relation);
    return (
      this.rewriter.engine.capabilities.has('constant-tables') && hazards.dependencies.sourcesOf(node).every(isFixed)
    );
  }

  private inSight({ block, clause }: Conjunct): Relation[] {
    return block.relations.filter(({ node }) => !('kind' in clause) || (node && isWithin(node, clause)));
  }

  private add(
    form: Site['form'],
    span: Expression,
    { block, clause }: Conjunct,
    relations: readonly Relation[],
    rejects = false,
    advice?: string,
  ): void {
    const join = 'kind' in clause ? clause : undefined;
    const gates = form === 'precede' ? relations : unique([...relations, ...this.outerGatesOf(span, block)]);
    this.sites.push({
      form,
      span,
      block,
      join,
      relations: gates,
      rejects,
      advice,
      anchors: form === 'precede' ? [] : this.anchorsOf(span),
    });
  }

  /** MySQL may evaluate an expression on another table's column, if that is equal to its own. Naming its own in the test stops that. */
  private anchorsOf(span: Expression): Expression[] {
    const { analysis, engine } = this.rewriter;
    const anchors = new Map<string, Expression>();
    if (!engine.unfolded?.test) return [];
    contains(span, (part) => {
      const site = part.kind === 'column' ? analysis.sites.get(part) : undefined;
      const flow = sameColumn(site?.output);
      const isCompared =
        !flow || analysis.uses.filter(({ ref, column }) => ref === flow.ref && column === flow.column).length > 1;
      if (site && isCompared && analysis.refs.length > 1 && !this.hazards.of(part))
        anchors.set(this.rewriter.edits.original(part), part);
      return false;
    });
    return [...anchors.values()];
  }
}
