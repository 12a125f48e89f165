import type { Column } from '../../catalog/table';
import { type Block, type Body, isAggregated, isMergeable, type Relation, type TableRef } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { Unsupported } from '../../sql/refusal';
import { isWithin, type JoinNode, type Span } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import type { ExtraColumns } from '../extra-columns';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql } from '../template';
import { writtenRefs } from '../uses';

/** Where a test is to stand. */
export interface Place {
  /** What it is for. */
  readonly span: Span;
  /** The join in whose `on` that is. */
  readonly join?: JoinNode;
  /** It can be evaluated where no table of its block has a row. */
  readonly empty?: boolean;
}

/** True in a group, and unknown to the engine before it has made one. */
export const IN_A_GROUP = 'count(*) >= 0';

/**
 * Writes the tests that tell a relation's visible rows from its hidden ones. A relation for which there is none is put
 * behind a fence, out of which no hidden row comes. Every `require` has to come before the first `test`.
 */
export class Visibility {
  readonly fenced = new Set<TableRef>();
  private readonly hiding = new Map<Body, boolean>();
  private readonly required = new Set<Body>();
  private readonly columns = new Map<Body, string>();

  constructor(
    private readonly rewriter: Rewriter,
    private readonly hazards: Hazards,
    private readonly filters: ReadonlyMap<TableRef, readonly Filter[]>,
    private readonly extra: ExtraColumns,
  ) {}

  /** Whether the engine may evaluate something on a row of it that a filter is yet to remove. */
  hidesRows({ ref, body }: Relation): boolean {
    if (ref) return !this.fenced.has(ref) && (this.filters.get(ref)?.length ?? 0) > 0;
    if (!body?.query || !isMergeable(body) || this.rewriter.fenced.has(body.query)) return false;
    if (!this.hiding.has(body)) {
      const isFiltered = (block: Block | undefined) => block?.relations.some((each) => this.hidesRows(each));
      this.hiding.set(body, body.branches.some(isFiltered));
    }
    return this.hiding.get(body) === true;
  }

  require(relation: Relation, place: Place): void {
    const { ref, body } = relation;
    if (!this.hidesRows(relation)) return;
    if (
      this.isOutOfSight(relation, place) ||
      (ref ? !this.isTestable(ref, place) : !body || !this.extra.canAddTo(body))
    ) {
      this.fence(relation, place.span);
    } else if (body && !this.required.has(body)) {
      this.required.add(body);
      for (const block of body.branches)
        if (block?.select && !isAggregated(block))
          for (const inner of block.relations) this.require(inner, this.inList(block.select));
    }
  }

  /** `cause` is the expression that it has to be kept from. */
  fence(relation: Relation, cause: Span): void {
    const { rewriter } = this;
    const { ref, body, name } = relation;
    const expression = rewriter.edits.original(cause);
    if (ref && writtenRefs(rewriter.analysis).has(ref))
      throw new Unsupported(
        'an expression that can fail, and that cannot be kept from the hidden rows of the written table',
        cause.start,
        'Give each table an alias, and move it into a plain condition of the "where".',
      );
    if (ref) this.fenced.add(ref);
    if (ref) rewriter.wrapped.add(ref);
    else if (body?.query) rewriter.fence(body.query);
    const advice = ref
      ? `It can fail, so the visible rows of "${ref.table.name}" are read first. Join with "on", give the table an alias of its own, and let it have a column that is "not null".`
      : `It can fail, so all rows of ${name === undefined ? 'the derived table' : `"${name}"`} are made first. Move the conditions on it inside, or list its columns in place of "*".`;
    rewriter.unindexed.push({ expression, advice });
  }

  /** A condition that holds unless the row of one of these relations is hidden. Undefined if none has such rows. */
  test(relations: readonly Relation[], place: Place, more: readonly Part[][] = []): Part[] | undefined {
    const tests = [
      ...relations.filter((each) => this.hidesRows(each)).map((each) => this.testOf(each, place)),
      ...more,
    ];
    return tests.length > 0 ? this.unfolded(joinParts(tests, ' and ')) : undefined;
  }

  /** A table's filters once more, in a form that the engine applies as it reads the table, and cannot turn into a join. */
  atTable(ref: TableRef): Part[] {
    return asCondition(this.unfolded(this.filtersOf(ref)));
  }

  private unfolded(test: Part[]): Part[] {
    const [open, close] = this.rewriter.engine.unfolded?.test ?? ['', ''];
    return sql`${open}${test}${close}`;
  }

  private filtersOf(ref: TableRef): Part[] {
    const { rewriter } = this;
    const { engine } = rewriter;
    // PostgreSQL can then choose between a lookup for each row and one hash of the subquery, unless it is told which.
    const fewRows = engine.capabilities.has('semi-joins');
    const oneRow = fewRows && [...this.hazards.singleRowsOf(ref.block)].some((relation) => relation.ref === ref);
    const placement = { ...rewriter.placement(ref), fewRows, oneRow };
    return renderFilters(this.filters.get(ref) ?? [], placement, engine);
  }

  private testOf({ ref, body, name }: Relation, place: Place): Part[] {
    const { rewriter } = this;
    if (ref) {
      const witness = mayBeEmpty(ref, place) ? this.witnessOf(ref) : undefined;
      return witness ? sql`(${this.filtersOf(ref)} or ${rewriter.column(ref, witness)} is null)` : this.filtersOf(ref);
    }
    const qualifier = name === undefined ? '' : `${rewriter.engine.quote(name)}.`;
    return body ? [`coalesce(${qualifier}${this.columnOf(body)}, 1) = 1`] : [];
  }

  /** A derived table tells which of its rows are visible in a column of its own. */
  private columnOf(body: Body): string {
    const valueIn = (block: Block): Part[] => {
      const test = isAggregated(block)
        ? [IN_A_GROUP]
        : block.select && this.test(block.relations, this.inList(block.select));
      return test ? sql`case when ${test} then 1 else 0 end` : ['1'];
    };
    const name = this.columns.get(body) ?? this.extra.addTo(body, valueIn);
    this.columns.set(body, name);
    return name;
  }

  /** On the empty side of an outer join, MariaDB can go on computing the columns of a select that it has merged. */
  private inList(span: Span): Place {
    const { analysis, engine } = this.rewriter;
    const anyOptional = analysis.blocks.some(({ relations }) =>
      relations.some(({ body, optional }) => body && optional),
    );
    return { span, empty: anyOptional && engine.capabilities.has('constant-tables') };
  }

  private isTestable(ref: TableRef, place: Place): boolean {
    if (ref.node.columnAliases || (mayBeEmpty(ref, place) && !this.witnessOf(ref))) return false;
    // A derived table has only the columns of `*`, with their masks, and is a row of another type.
    const needsTable = ({ condition }: Filter) =>
      condition &&
      columnsRead(condition, condition.parsed.tree).some(
        (column) => column.hidden || this.rewriter.isMasked(ref, column),
      );
    return !this.rewriter.wrapped.has(ref) || !this.filters.get(ref)?.some(needsTable);
  }

  /** A column that is NULL only on the empty side of an outer join. A composite value and a zero date can be taken for NULL. */
  private witnessOf(ref: TableRef): Column | undefined {
    const { kind, columns } = ref.table;
    const solid =
      kind === 'view'
        ? []
        : columns.filter((column) => !column.nullable && !column.fallible && !this.rewriter.isMasked(ref, column));
    const plain = solid.find(({ hidden, type }) => !hidden && type !== 'other' && type !== 'time');
    return (
      plain ??
      (this.rewriter.wrapped.has(ref) ? undefined : solid.find(({ name }) => name === 'rowid' || name === 'tableoid'))
    );
  }

  /** Whether its name means nothing at this place, or another relation. */
  private isOutOfSight(relation: Relation, { span }: Place): boolean {
    const { analysis, catalog } = this.rewriter;
    const key = ({ name }: Relation) => name && catalog.naming.column(name);
    const isOutside = (join: JoinNode) =>
      join.on && isWithin(span, join.on) && relation.node && !isWithin(relation.node, join);
    if (relation.block.joins.some(isOutside)) return true;
    return analysis.blocks.some(
      (block) =>
        block !== relation.block &&
        block.select &&
        isWithin(span, block.select) &&
        !(relation.node && isWithin(relation.node, block.select)) &&
        block.relations.some((other) => key(other) === key(relation)),
    );
  }
}

export function asCondition(test: Part[]): Part[] {
  return sql`case when ${test} then 1 = 1 else 1 = 0 end`;
}

/** In the `on` that its filters are added to, a table's row is there. */
function mayBeEmpty({ optional, host }: TableRef, { join, empty = false }: Place): boolean {
  return empty || (optional && !(join && host === join));
}
