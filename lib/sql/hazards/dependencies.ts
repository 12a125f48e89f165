import { unique } from '../../common/collections';
import { type Analysis, type Block, isMergeable, type Relation } from '../analysis';
import type { Language } from '../language';
import { type CallNode, type Expression, isWithin, nameOfCall, partsOf, type Query, type QueryBody } from '../tree';

/** What a query evaluates, its subqueries aside. */
export interface Members {
  /** The conditions of `where` and `on`. */
  readonly conditions: Expression[];
  readonly limits: Expression[];
  readonly others: Expression[];
  /** Its derived tables, and the CTEs that it reads. */
  readonly tables: Query[];
}

/** What the value of each expression of a statement depends on. */
export class Dependencies {
  private readonly sources = new Map<Expression | Query, readonly Relation[]>();
  private readonly aggregates: ReadonlySet<CallNode>;
  private readonly blocks: ReadonlyMap<unknown, Block>;

  constructor(
    private readonly analysis: Analysis,
    private readonly language: Language,
  ) {
    this.aggregates = new Set(analysis.blocks.flatMap((block) => block.aggregates.map(({ call }) => call)));
    this.blocks = new Map(analysis.blocks.map((block) => [block.select, block]));
  }

  /** The relations outside an expression or a query whose rows it reads. */
  sourcesOf(node: Expression | Query): readonly Relation[] {
    if (node.kind === 'value') return [];
    let sources = this.sources.get(node);
    if (sources) return sources;
    // A recursive CTE adds nothing to itself.
    this.sources.set(node, []);
    this.sources.set(node, (sources = unique(this.findSources(node))));
    return sources;
  }

  /** Whether it has one value throughout the statement. */
  isRowFree(expression: Expression): boolean {
    return this.sourcesOf(expression).length === 0 && !this.waitsForGroups(expression) && !this.isVolatile(expression);
  }

  /** Whether it holds an aggregate or a window function, and so is evaluated on rows that have passed every filter. */
  waitsForGroups(expression: Expression): boolean {
    if (expression.kind === 'call' && (expression.window || this.aggregates.has(expression))) return true;
    return partsOf(expression).some((part) => this.waitsForGroups(part));
  }

  isVolatile(expression: Expression): boolean {
    return this.holds(
      expression,
      (part) => part.kind === 'call' && this.language.functions.volatile.has(nameOfCall(part)),
    );
  }

  /** Whether some part of it passes a test, in its subqueries too. */
  holds(node: Expression | Query, test: (part: Expression) => boolean, seen = new Set<Query>()): boolean {
    if (node.kind === 'subquery') return test(node) || this.holds(node.query, test, seen);
    if (node.kind !== 'query') return test(node) || partsOf(node).some((part) => this.holds(part, test, seen));
    if (seen.has(node)) return false;
    seen.add(node);
    return this.partsOfQuery(node).some((part) => this.holds(part, test, seen));
  }

  membersOf(node: QueryBody, members: Members = { conditions: [], limits: [], others: [], tables: [] }): Members {
    const add = <T>(list: T[], more: readonly (T | undefined)[]) => {
      for (const each of more) if (each) list.push(each);
    };
    if (node.kind === 'values') for (const row of node.rows) add(members.others, row);
    else if (node.kind === 'compound') for (const branch of node.branches) this.membersOf(branch, members);
    else if (node.kind === 'query') {
      add(members.others, node.orderBy);
      add(members.limits, node.limits);
      this.membersOf(node.body, members);
    } else {
      const { joins = [], relations = [] } = this.blocks.get(node) ?? {};
      add(members.conditions, [node.where.condition, ...joins.map(({ on }) => on)]);
      add(members.others, [
        ...node.items.map((item) => item.expression),
        ...node.distinctOn,
        ...node.groupBy,
        node.having.condition,
        ...node.windows,
      ]);
      add(
        members.others,
        relations.map((relation) => (relation.node?.kind === 'function' ? relation.node.call : undefined)),
      );
      add(
        members.tables,
        relations.map(({ body }) => body?.query),
      );
    }
    return members;
  }

  private partsOfQuery(query: Query): (Expression | Query)[] {
    const { conditions, limits, others, tables } = this.membersOf(query);
    return [...conditions, ...limits, ...others, ...tables];
  }

  private findSources(node: Expression | Query): readonly Relation[] {
    if (node.kind === 'subquery') return this.sourcesOf(node.query);
    if (node.kind === 'query') {
      const inner = this.partsOfQuery(node).flatMap((part) => this.sourcesOf(part));
      return inner.filter((relation) => !relation.node || !isWithin(relation.node, node));
    }
    if (node.kind !== 'column' && node.kind !== 'star') return partsOf(node).flatMap((part) => this.sourcesOf(part));
    const { relations = [], outputs = [] } = this.analysis.meanings.get(node) ?? {};
    return [
      ...relations,
      // Merged into this query, a lateral table's columns are expressions on the relations that it reads.
      ...relations.flatMap(({ body }) => (body?.query && isMergeable(body) ? this.sourcesOf(body.query) : [])),
      ...outputs.flatMap(({ item }) => (item ? this.sourcesOf(item.expression) : [])),
    ];
  }
}
