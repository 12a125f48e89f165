import type { Column } from '../catalog/table';
import { type Block, type Body, type Flow, isAggregated, sameColumn, type TableRef } from '../sql/analysis';
import { gapAt, Rank } from './edits';
import type { Rewriter } from './rewriter';
import { type Part, sql } from './template';
import { type Appearance, isSameAppearance } from './masks/appearances';
import { valueAt } from './masks/substitution';

interface ExtraValue {
  readonly expression: string;
  /** What is selected for it, if that is more than its text. */
  readonly parts?: readonly Part[];
  /** The column that it is computed from, to be added to a `group by` beside it. */
  readonly source?: string;
  readonly groupable: boolean;
  /** What it is where a derived table around it has no row. */
  readonly missing?: string;
}

/** Adds the columns that post handlers and guards need to the statement's selects. None of them stays in the result. */
export class ExtraColumns {
  private readonly added = new Map<Block, Map<string, string>>();

  /** A column of a derived table comes out through `*`. */
  private showsThroughStar = false;

  constructor(private readonly rewriter: Rewriter) {}

  /** Whether the result has gained a column. */
  get used(): boolean {
    return this.added.size > 0 || this.showsThroughStar;
  }

  /**
   * Whether more columns of this table can be selected without changing which rows come back. A `settled` one follows
   * from a column that the result already has.
   */
  canAdd({ ref, via }: Appearance, settled = false): boolean {
    const blocks = [ref.block, ...via.map((relation) => relation.block)];
    return (
      blocks.at(-1) === this.rewriter.analysis.top &&
      via.every(({ body }, level) => body && body.block === blocks[level] && this.canWiden(body, false)) &&
      blocks.every((block, level) =>
        settled ? !block.select?.rollup : this.keepsRowsApart(block, { ref, via: via.slice(0, level) }),
      )
    );
  }

  /** Whether a table can gain a column without the statement showing it anywhere but in its result. */
  canWidenTable({ block, starred, wholeRow, node }: TableRef): boolean {
    return !wholeRow && (!starred || (!node.columnAliases && this.showsInResult(block)));
  }

  /** Whether each select of a derived table or a CTE can gain a column. Taking one out of a write's result would cost a transaction. */
  canAddTo(body: Body): boolean {
    const { analysis } = this.rewriter;
    const isHidden = analysis.writes.length === 0 || !this.reachesResult(body);
    return isHidden && !body.branches.includes(undefined) && this.canWiden(body, false);
  }

  /** Returns the name under which the query that reads the body finds the column. */
  addTo(body: Body, valueIn: (branch: Block) => Part[]): string {
    const { rewriter } = this;
    const name = rewriter.freshName();
    for (const branch of body.branches) {
      const end = branch?.select?.items.at(-1)?.end ?? 0;
      if (branch)
        rewriter.edits.insert(end, Rank.Column, sql`, ${valueIn(branch)} as ${name}${gapAt(rewriter.edits, end)}`);
    }
    for (const list of body.columnLists) rewriter.edits.insert(list.at(-1)?.end ?? 0, Rank.Column, [`, ${name}`]);
    this.showsThroughStar ||= this.reachesResult(body);
    return name;
  }

  /** Returns the name under which the column arrives in the result. */
  addColumn(appearance: Appearance, column: Column): string {
    const { ref } = appearance;
    const { engine } = this.rewriter;
    const unaliased = !ref.block.select && engine.syntax.features.has('unaliased-returning');
    const expression = unaliased ? engine.quote(column.name) : this.rewriter.column(ref, column);
    // Not every type can be grouped by, and PostgreSQL knows anyway that a primary key settles the rest.
    const groupable = column.type !== 'other';
    const isSubstituted = this.rewriter.isMasked(ref, column) && !this.rewriter.wrapped.has(ref);
    const parts = isSubstituted ? valueAt(this.rewriter, ref, column, true) : undefined;
    return this.addValue(appearance, { expression, parts, source: groupable ? expression : undefined, groupable });
  }

  /** The same for any value of the table's own select. */
  addValue({ ref, via }: Appearance, { expression, parts, source, groupable, missing }: ExtraValue): string {
    let name = this.add(ref.block, expression, source, parts);
    for (const relation of via) {
      const inner = relation.name === undefined ? name : `${this.rewriter.engine.quote(relation.name)}.${name}`;
      name = this.add(
        relation.block,
        missing === undefined ? inner : `coalesce(${inner}, ${missing})`,
        groupable ? inner : undefined,
      );
    }
    return name;
  }

  private add(
    block: Block,
    expression: string,
    grouped: string | undefined,
    parts: readonly Part[] = [expression],
  ): string {
    const { rewriter } = this;
    const names = this.added.get(block) ?? new Map<string, string>();
    this.added.set(block, names);
    let name = names.get(expression);
    if (name !== undefined) return name;
    names.set(expression, (name = rewriter.freshName()));
    const items =
      block.select?.items ?? rewriter.analysis.writes.find((write) => write.block === block)?.node.returning;
    const end = items?.at(-1)?.end ?? 0;
    rewriter.edits.insert(end, Rank.Column, sql`, ${parts} as ${name}${gapAt(rewriter.edits, end)}`);
    for (const list of block.body?.columnLists ?? [])
      rewriter.edits.insert(list.at(-1)?.end ?? 0, Rank.Column, [`, ${name}`]);
    if (rewriter.engine.capabilities.has('strict-grouping') && grouped !== undefined)
      rewriter.addToGroupBy(block, grouped);
    return name;
  }

  private keepsRowsApart(block: Block, appearance: Appearance): boolean {
    const key = this.rewriter.catalog.identity(appearance.ref.table, [
      ...(this.rewriter.masks.get(appearance.ref)?.keys() ?? []),
    ]);
    const holdsKey = (flows: readonly (Flow | undefined)[]) =>
      key?.every((column) => flows.some((flow) => flow?.column === column && isSameAppearance(flow, appearance))) ??
      false;
    if (isAggregated(block) && (block.select?.rollup || !holdsKey(block.grouped))) return false;
    return !block.select?.distinct || holdsKey(block.body?.outputs.map(sameColumn) ?? []);
  }

  /** A column added to a body shows in every `*` that reads it, and that must change nothing but the width of the result. */
  private canWiden(body: Body, throughStar: boolean): boolean {
    if (body.rigid || body.columnLists.some((list) => throughStar || list.length !== body.outputs.length)) return false;
    return [...body.starredIn].every((block) => this.showsInResult(block));
  }

  private reachesResult({ starredIn }: Body): boolean {
    return [...starredIn].some(
      (block) => block === this.rewriter.analysis.top || (block.body && this.reachesResult(block.body)),
    );
  }

  private showsInResult(block: Block): boolean {
    if (block.ordinals || block.select?.distinct || isAggregated(block)) return false;
    return block === this.rewriter.analysis.top || (block.body?.read === true && this.canWiden(block.body, true));
  }
}
