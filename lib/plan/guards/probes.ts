import type { Brackets } from '../../dialects/dialect';
import { type Block, isOneGroup } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { type Clause, type Expression, isWithin, type JoinNode, partsOf, type Span } from '../../sql/tree';
import type { Insertion } from '../edits';
import type { Rewriter } from '../rewriter';
import { branchesOf, isChoice, isSelfContained, operandsOfComparison } from './operands';

/**
 * An expression that reads no row of a table can still betray one, by failing only when a hidden row gets as far as it.
 * A guard would stop that, and keep the expression from its index too. So it stays as it is, and a copy of it, its
 * probe, is evaluated first: then it fails always or never.
 */
export interface Probe {
  readonly node: Expression;
  /** What makes the copy fail where the original would, if it does not by itself. */
  readonly around?: Brackets;
}

/** Each repeats its bindings, of which a statement can have only so many. */
const MOST_PROBES = 5000;
const HAS_SUBQUERY = (part: Expression) => part.kind === 'subquery';

export class Probes {
  private readonly added = new Map<Clause | JoinNode, Probe[]>();

  constructor(
    private readonly rewriter: Rewriter,
    private readonly hazards: Hazards,
  ) {}

  /** The probes that leave nothing in a condition that can fail. Undefined if it can fail on a row. */
  covering(condition: Expression): Probe[] | undefined {
    const probes: Probe[] = [];
    return this.hazards.isTruth(condition) && this.collect(condition, probes) && probes.length <= MOST_PROBES
      ? probes
      : undefined;
  }

  /** Whether a copy of this costs little, or is the price of reading fewer rows. */
  isWorthCopying(node: Expression, saves: () => boolean): boolean {
    const { dependencies } = this.hazards;
    if (!dependencies.holds(node, HAS_SUBQUERY)) return true;
    const { bodies, refs } = this.rewriter.analysis;
    const depth = (span: Span) =>
      [...bodies.keys()].filter((query) => isWithin(query, node) && isWithin(span, query)).length;
    // Elsewhere the name of a CTE means nothing, and copies of copies would double at each level.
    const readsCte = [...bodies.values()].some(({ branches }) =>
      branches.some((block) =>
        block?.relations.some((each) => each.body && each.node?.kind === 'table' && isWithin(each.node, node)),
      ),
    );
    return saves() && !readsCte && refs.every((ref) => !isWithin(ref.node, node) || depth(ref.node) <= 3);
  }

  /** Has the probes of a row-free expression evaluated before the statement reads anything. */
  addAtStart(probes: readonly Probe[], site: Span): void {
    for (const { where } of this.firstBlocks(site, new Set())) if (where) this.add(where, probes);
  }

  add(clause: Clause | JoinNode, probes: readonly Probe[]): void {
    const list = this.added.get(clause) ?? [];
    this.added.set(clause, list);
    for (const probe of probes) list.push(probe);
  }

  write(): void {
    const { rewriter } = this;
    const { dependencies } = this.hazards;
    for (const [clause, probes] of this.added) {
      // An engine evaluates a condition as early as its latest part allows.
      const isPlain = ({ node }: Probe) => dependencies.isRowFree(node) && !dependencies.holds(node, HAS_SUBQUERY);
      const groups = [probes.filter(isPlain), ...probes.filter((probe) => !isPlain(probe)).map((probe) => [probe])];
      for (const group of groups.filter(({ length }) => length > 0)) {
        const copies = group.flatMap((probe) => [', ', ...this.copyOf(probe)]);
        rewriter.require(clause, 'kind' in clause ? 'on' : 'where', ['-1 not in (0', ...copies, ')']);
      }
    }
  }

  private collect(node: Expression, probes: Probe[]): boolean {
    const { hazards } = this;
    const { dependencies, analysis } = hazards;
    if (!hazards.of(node)) return true;
    const branches = branchesOf(node);
    // In `? = 0 or n > 100 / ?` the first branch keeps the second from being evaluated.
    if (branches && branches.length > 1 && branches.some((each) => dependencies.isRowFree(each))) return false;
    if (dependencies.isRowFree(node) && isSelfContained(node, analysis)) return probes.push({ node }) > 0;
    if (isChoice(node)) return false;
    if (hazards.riskOf(node) === 'none') return partsOf(node).every((part) => this.collect(part, probes));

    const [pattern, around] = hazards.patternOf(node) ?? [];
    // A bound pattern of `like` has been looked at, and may well fail on no row.
    const isLookedAt = pattern?.kind === 'value' && operandsOfComparison(node) !== undefined;
    if (!pattern || isLookedAt || !dependencies.isRowFree(pattern) || !isSelfContained(pattern, analysis)) return false;
    probes.push({ node: pattern, around });
    return partsOf(node).every((part) => part === pattern || this.collect(part, probes));
  }

  /** Without its locking clauses, so that it takes no lock that the original does not. */
  private copyOf({ node, around: [before, after] = ['', ''] }: Probe): Insertion {
    const { analysis, engine } = this.rewriter;
    const locks = [...analysis.bodies.keys()].flatMap(({ lock }) => (lock && isWithin(lock, node) ? [lock] : []));
    const edges = [node.start, ...locks.flatMap(({ start, end }) => [start, end]), node.end].sort((a, b) => a - b);
    const pieces = edges.flatMap((start, index) =>
      index % 2 === 0 ? [{ kind: 'copy', start, end: edges[index + 1] ?? start } as const] : [],
    );
    return [`${engine.probe[0]}${before}(`, ...pieces, `)${after}${engine.probe[1]}`];
  }

  /** The blocks whose `where` is evaluated before anything at this place can be. */
  private firstBlocks(site: Span, seen: Set<Span>): Block[] {
    const { blocks, writes, bodies } = this.rewriter.analysis;
    if (seen.has(site)) return [];
    seen.add(site);
    const holds = (block: Block): Span | undefined => {
      const { select, where } = block;
      const write = writes.find((each) => each.block === block)?.node;
      // The one row of an aggregate is made even if the planner has dropped the whole `where` as false.
      if (select && isOneGroup(block)) return select.from && { start: select.from.start, end: select.where.end };
      return where && (select ?? (write && { start: write.verb.start, end: write.end }));
    };
    const [outermost] = blocks
      .flatMap((block) => {
        const span = holds(block);
        return span && isWithin(site, span) ? [{ block, span }] : [];
      })
      .sort((a, b) => a.span.start - b.span.start);
    if (!outermost) return [];
    const ctes = [...bodies].flatMap(([query, body]) => (body.read && isWithin(outermost.span, query) ? [body] : []));
    const readers = blocks.flatMap(({ relations }) => relations.filter(({ body }) => body && ctes.includes(body)));
    return ctes.length === 0
      ? [outermost.block]
      : readers.flatMap(({ node }) => (node ? this.firstBlocks(node, seen) : []));
  }
}
