import type { Column } from '../../catalog/catalog';
import {
  type Block,
  type Body,
  type Flow,
  isAggregated,
  type Relation,
  sameColumn,
  type TableRef,
} from '../../sql/analysis';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';

/** One appearance of a table in the result: a reference, and the derived tables and CTEs that its rows come through. */
export interface Appearance {
  readonly ref: TableRef;
  readonly via: readonly Relation[];
}

export function isSameAppearance(a: Appearance, b: Appearance): boolean {
  return (
    a.ref === b.ref && a.via.length === b.via.length && a.via.every((relation, index) => relation === b.via[index])
  );
}

/** Adds the columns that a post handler needs to the statement, through every select between the table and the result. */
export class Carrier {
  private readonly added = new Map<Block, Map<string, string>>();

  constructor(private readonly rewriter: Rewriter) {}

  get used(): boolean {
    return this.added.size > 0;
  }

  /** Whether more columns of this table can be selected without changing which rows come back. */
  canCarry({ ref, via }: Appearance): boolean {
    const blocks = [ref.block, ...via.map((relation) => relation.block)];
    return (
      blocks.at(-1) === this.rewriter.analysis.top &&
      via.every(({ body }, level) => body && body.block === blocks[level] && this.canWiden(body, false)) &&
      blocks.every((block, level) => this.keepsRowsApart(block, { ref, via: via.slice(0, level) }))
    );
  }

  /** Returns the name under which the column arrives in the result. */
  carry({ ref, via }: Appearance, column: Column): string {
    const { engine } = this.rewriter;
    const unaliased = !ref.block.select && engine.syntax.features.has('unaliased-returning');
    let name = this.add(ref.block, unaliased ? engine.quote(column.name) : this.rewriter.column(ref, column), column);
    for (const relation of via) {
      const qualifier = relation.name === undefined ? '' : `${this.rewriter.engine.quote(relation.name)}.`;
      name = this.add(relation.block, qualifier + name, column);
    }
    return name;
  }

  private add(block: Block, expression: string, column: Column): string {
    const { rewriter } = this;
    const names = this.added.get(block) ?? new Map<string, string>();
    this.added.set(block, names);
    let name = names.get(expression);
    if (name !== undefined) return name;
    names.set(expression, (name = rewriter.freshName()));
    const items =
      block.select?.items ?? rewriter.analysis.writes.find((write) => write.block === block)?.node.returning;
    const end = items?.at(-1)?.end ?? 0;
    rewriter.edits.insert(end, Rank.Column, [`, ${expression} as ${name}${rewriter.gap(end)}`]);
    for (const list of block.body?.columnLists ?? [])
      rewriter.edits.insert(list.at(-1)?.end ?? 0, Rank.Column, [`, ${name}`]);
    // Not every type can be grouped by, and PostgreSQL knows anyway that a primary key settles the rest.
    if (rewriter.engine.capabilities.has('strict-grouping') && column.type !== 'other')
      rewriter.addToGroupBy(block, expression);
    return name;
  }

  private keepsRowsApart(block: Block, appearance: Appearance): boolean {
    const key = this.rewriter.catalog.identity(appearance.ref.table);
    const holdsKey = (flows: readonly (Flow | undefined)[]) =>
      key?.every((column) => flows.some((flow) => flow?.column === column && isSameAppearance(flow, appearance))) ??
      false;
    if (isAggregated(block) && (block.select?.rollup || !holdsKey(block.grouped))) return false;
    return !block.select?.distinct || holdsKey(block.body?.outputs.map(sameColumn) ?? []);
  }

  /** A column added to a body shows in every `*` that reads it, and that must change nothing but the width of the result. */
  private canWiden(body: Body, throughStar: boolean): boolean {
    if (body.rigid || body.columnLists.some((list) => throughStar || list.length !== body.outputs.length)) return false;
    return [...body.starredIn].every((block) => {
      if (block.ordinals || block.select?.distinct || isAggregated(block)) return false;
      return block === this.rewriter.analysis.top || (block.body?.read === true && this.canWiden(block.body, true));
    });
  }
}
