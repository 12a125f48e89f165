import { type Block, clausesOf, type Relation } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import {
  type Clause,
  conjuncts,
  contains,
  type Expression,
  isOperation,
  type JoinNode,
  nameOfCall,
  partsOf,
  unbracketed,
} from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { isJoined, subqueryTestOf } from './joinable';
import { branchesOf, isChoice, isSelfContained, operandsOfComparison } from './operands';
import type { Probe, Probes } from './probes';
import type { Conjunct } from './site';

const SEARCHES = /^(==?|<=>|[<>]=?|between|in|i?like)$/;

/** Keeps the comparisons by which an engine finds rows, through an index or a hash, in a form that it can use. */
export class Keys {
  constructor(
    private readonly rewriter: Rewriter,
    private readonly hazards: Hazards,
    private readonly probes: Probes,
  ) {}

  /** Whether an index may serve some comparison in this condition. */
  isKeyed(node: Expression): boolean {
    return branchesOf(node)?.some((each) => this.isKeyed(each)) ?? partsOf(node).some((part) => this.isKey(part));
  }

  /** Where `in (select …)` is no join, its rows are all read once, when they are first needed. */
  probeOfSet(node: Expression): Probe[] | undefined {
    const { hazards, rewriter } = this;
    const { member, subquery } = subqueryTestOf(node) ?? {};
    if (!member || !subquery || rewriter.engine.capabilities.has('semi-joins') || hazards.of(member)) return undefined;
    const isSingle = hazards.analysis.bodies.get(subquery.query)?.outputs.length === 1;
    return isSingle && hazards.dependencies.isRowFree(subquery)
      ? [{ node: subquery, around: ['0 in (select * from ', ')'] }]
      : undefined;
  }

  /**
   * In `b.id = a.n + 1`, a guard for both tables would have each row of one compared with each of the other. So the operand
   * is guarded for `a` alone, and probed with each visible row of `a`. Returns such operands, if that settles the condition.
   */
  separate(comparison: Conjunct): Expression[] | undefined {
    const { hazards } = this;
    const { dependencies } = hazards;
    const { operator = '', operands = [] } = operandsOfComparison(comparison.node) ?? {};
    const [first, ...rest] = operands;
    if (!first || !SEARCHES.test(operator) || hazards.riskOf(comparison.node) !== 'none') return undefined;
    const [left, right] = [[first], rest].map((side) => side.flatMap((each) => dependencies.sourcesOf(each))) as [
      Relation[],
      Relation[],
    ];
    if (left.length === 0 || right.length === 0 || left.some((relation) => right.includes(relation))) return undefined;
    const key = operands.find(
      (operand) =>
        this.isKey(operand) && dependencies.sourcesOf(operand).some(({ block }) => block === comparison.block),
    );
    if (!key && operator !== '=') return undefined;

    const risky = operands.filter((operand) => hazards.of(operand)).map((operand) => this.narrowest(operand));
    const places = risky.map((node) => {
      const isSafe =
        isSelfContained(node, hazards.analysis) && !dependencies.isVolatile(node) && this.keepsType(node, operands);
      return isSafe && this.probes.isWorthCopying(node, () => key !== undefined)
        ? this.placeFor(node, comparison, [left, right])
        : undefined;
    });
    if (places.includes(undefined)) return undefined;
    for (const [index, node] of risky.entries()) if (places[index]) this.probes.add(places[index], [{ node }]);
    return risky;
  }

  /** What to tell the developer about a condition that is guarded whole, if that costs it an index. */
  adviceFor(node: Expression): string | undefined {
    const { hazards } = this;
    if (
      contains(node, (part) => partsOf(part).length > 0 && hazards.of(part) && hazards.indexes.find(part) !== undefined)
    )
      return 'It can fail, and its index leaves rows out, so nothing shows that it works on hidden ones. Index the expression on all rows, with a B-tree, GIN or GiST.';
    const isSearch =
      node.kind === 'call'
        ? /^(st_|mbr)/.test(nameOfCall(node))
        : node.kind === 'operation' && /^(==?|[<>]=?|between|in|i?like|~\*?|@[>@]|&&)$/.test(node.operators[0] ?? '');
    const key = isSearch ? partsOf(node).find((part) => this.isKey(part)) : undefined;
    const own = key ? hazards.dependencies.sourcesOf(key) : [];
    const readsOwnRow = partsOf(node).some(
      (part) => part !== key && hazards.dependencies.sourcesOf(part).some((each) => own.includes(each)),
    );
    if (!key || readsOwnRow) return undefined;
    return `It can fail, so it is evaluated row by row. Compare ${this.rewriter.edits.original(key)} with a bound value of its own type, in this condition or in one beside it.`;
  }

  private isKey(written: Expression): boolean {
    const { hazards } = this;
    const node = unbracketed(written);
    if (hazards.of(node)) return false;
    if (node.kind !== 'column') return partsOf(node).length > 0 && hazards.indexes.find(node) !== undefined;
    // A view has the indexes of its tables, and a partition is found by its key.
    const flows = hazards.analysis.meanings.get(node)?.outputs.flatMap((output) => output.flows) ?? [];
    return flows.some(
      ({ ref, column, how }) => how !== 'computed' && (column.indexed === true || ref.table.kind !== 'table'),
    );
  }

  /** The part of an operand that can fail, without what is harmless around it. */
  private narrowest(node: Expression): Expression {
    const { hazards } = this;
    const [only, second] = partsOf(node).filter((part) => hazards.of(part));
    const descends =
      only && !second && hazards.riskOf(node) === 'none' && !isChoice(node) && isSelfContained(only, hazards.analysis);
    return descends ? this.narrowest(only) : node;
  }

  /** On MySQL and SQLite, `case` strips a column or a piece of JSON of its own way of being compared with text. */
  private keepsType(node: Expression, operands: readonly Expression[]): boolean {
    const { families } = this.hazards;
    if (this.rewriter.engine.capabilities.has('typed-bindings')) return true;
    if (node.kind === 'call')
      return nameOfCall(node) !== 'json_extract' || !this.rewriter.engine.syntax.features.has('client-side-bindings');
    return (
      node.kind === 'operation' ||
      families.of(node) === 'text' ||
      operands.every((each) => families.of(each) !== 'text')
    );
  }

  /** The clause in which a probe is evaluated with each row that an operand reads, before any row is compared with it. */
  private placeFor(
    node: Expression,
    { block, clause, node: whole }: Conjunct,
    sides: readonly Relation[][],
  ): Clause | JoinNode | undefined {
    const { dependencies } = this.hazards;
    const sources = dependencies.sourcesOf(node);
    const [own] = sources.filter((relation) => relation.block === block);
    const isOuterJoin = 'kind' in clause && clause.type !== 'inner';
    if (!own) return isOuterJoin ? undefined : (this.antiJoinedTo(block)?.where ?? block.where);
    // A probe meets rows that the join would have left out, on which only an overflow is unlikely enough.
    const overflowsAtMost = !contains(
      node,
      (part) =>
        this.hazards.riskOf(part) !== 'none' &&
        !(part.kind === 'operation' && part.operators.every((each) => /^[-+*]$/.test(each))),
    );
    if (!overflowsAtMost && this.areJoined(block, whole, sides)) return undefined;
    if (!isOuterJoin || clause.type === 'full') return clause;
    const hosts = new Set(sources.map(({ ref, optional }) => (ref ? ref.host : optional ? undefined : 'where')));
    const [host] = hosts.size === 1 ? hosts : [];
    const isPortable = !contains(node, (part) => part.kind === 'column' && part.path.length === 1);
    return host === clause ? clause : !isPortable ? undefined : host === 'where' ? block.where : host;
  }

  private areJoined(block: Block, except: Expression, sides: readonly Relation[][]): boolean {
    const { hazards } = this;
    const links = (node: Expression) =>
      sides.every((side) => hazards.dependencies.sourcesOf(node).some((each) => side.includes(each)));
    return clausesOf(block).some(([, condition]) =>
      conjuncts(condition).some(
        (node) => node !== except && isOperation(node, '=') && !hazards.of(node) && links(node),
      ),
    );
  }

  /** The block to which this one is joined by `not exists`. Its own `where` is then tested after its rows are read. */
  private antiJoinedTo(inner: Block): Block | undefined {
    const { hazards, rewriter } = this;
    return hazards.analysis.blocks.find((block) =>
      clausesOf(block).some(([, condition]) =>
        conjuncts(condition).some((node) => {
          const test = subqueryTestOf(node);
          return (
            test?.kind === 'not exists' &&
            test.subquery.query.body === inner.select &&
            isJoined(test, block, hazards, rewriter.engine)
          );
        }),
      ),
    );
  }
}
