import type { Catalog } from '../catalog/catalog';
import { type Column, visibleColumns } from '../catalog/table';
import type { Unindexed } from '../common/decision';
import type { Engine } from '../dialects/dialect';
import { type Analysis, type Block, hasLimit, type Relation, type TableRef } from '../sql/analysis';
import { RESERVED_PREFIX } from '../sql/read/scanner';
import { type Clause, isWithin, type JoinNode, lastName, type Query, type Span } from '../sql/tree';
import type { AnalysedStatement } from './analysed-statement';
import type { Filter } from './conditions/condition';
import { type Placement, renderFilters } from './conditions/render';
import { closedTables } from './conditions/written-tables';
import { addConditions, Edits, type Insertion, Rank } from './edits';
import type { TableMasks } from './masks/masked-value';
import { type Part, sql } from './template';

const COMMENTS = /(?:\s*(?:--[^\n]*|\/\*[^]*?\*\/))*/y;

/** One rewrite of one statement: its edits, and the additions that wait for their clause to be closed. */
export class Rewriter {
  readonly analysis: Analysis;
  readonly edits: Edits;
  /** The statement with nothing but its bindings marked, to copy pieces from. */
  readonly untouched: Edits;
  /** The references that have become derived tables. */
  readonly wrapped = new Set<TableRef>();
  /** The column that some of them have gained, which is NULL only on the empty side of an outer join. */
  readonly markers = new Map<TableRef, string>();
  /** The queries that have been kept from merging with those around them. */
  readonly fenced = new Set<Query>();
  /** The columns that this user gets masked, in each table. */
  readonly masks = new Map<TableRef, TableMasks>();
  /** The names that a mask's expression has taken the place of. */
  readonly substituted: Span[] = [];
  /** Some expression has been guarded. */
  guarded = false;
  readonly unindexed: Unindexed[] = [];
  private readonly additions = new Map<
    Clause | JoinNode,
    { keyword: 'where' | 'having' | 'on'; conditions: Insertion[] }
  >();
  private names = 0;

  constructor(
    readonly analysed: AnalysedStatement,
    readonly engine: Engine,
    readonly catalog: Catalog,
  ) {
    this.analysis = analysed.analysis;
    this.untouched = new Edits(analysed.parsed.sql);
    for (const [index, token] of analysed.parsed.parameters.entries())
      this.untouched.replace(token, [{ kind: 'binding', source: 0, index }]);
    this.edits = this.untouched.copy();
  }

  /** A name that the statement cannot have used. */
  freshName(): string {
    return `${RESERVED_PREFIX}${++this.names}`;
  }

  /** How the statement names a table, in the block that has it. */
  placement(ref: TableRef): Placement {
    const { alias, path } = ref.node;
    const parts = alias ? [alias] : this.wrapped.has(ref) ? path.slice(-1) : path;
    const locks =
      this.engine.capabilities.has('shallow-locks') && this.analysis.writes.some(({ node }) => node.kind === 'update');
    const twin = (other: Relation) => other.ref !== ref && other.name === lastName(parts).text;
    const schema =
      !alias && parts.length === 1 && !this.wrapped.has(ref) && ref.block.relations.some(twin)
        ? `${this.engine.quote(ref.table.schema)}.`
        : '';
    return {
      locks,
      closed: closedTables(this.analysis, this.engine),
      merges: this.analysis.writes.some(({ merge }) => merge?.ref === ref),
      name: lastName(parts).text,
      qualifier: schema + parts.map((part) => this.engine.quote(part.text)).join('.'),
    };
  }

  column(ref: TableRef, column: Column): string {
    const renamed = ref.node.columnAliases?.[visibleColumns(ref.table).indexOf(column)];
    return `${this.placement(ref).qualifier}.${this.engine.quote(renamed?.text ?? column.name)}`;
  }

  isMasked(ref: TableRef, column: Column): boolean {
    return this.masks.get(ref)?.has(column) ?? false;
  }

  condition(ref: TableRef, filters: readonly Filter[]): Part[] {
    return renderFilters(filters, this.placement(ref), this.engine);
  }

  /** Has a clause hold one more condition. */
  require(clause: Clause | JoinNode, keyword: 'where' | 'having' | 'on', condition: Insertion): void {
    const entry = this.additions.get(clause) ?? { keyword, conditions: [] };
    this.additions.set(clause, entry);
    entry.conditions.push(condition);
  }

  /** Has a condition evaluated only for rows that pass a test. */
  guard(condition: Span, test: Part[], otherwise = '1 = 0'): void {
    this.edits.insert(condition.start, Rank.OpenConjunct, sql` case when ${test} then (`);
    this.edits.insert(condition.end, Rank.CloseConjunct, [`) else ${otherwise} end `]);
  }

  /** Keeps the engine from merging a query into the one around it, and from moving that one's conditions inside. */
  fence(query: Query): void {
    if (hasLimit(query) || this.fenced.has(query)) return;
    this.fenced.add(query);
    this.edits.insert(query.lock?.start ?? query.end, Rank.Lock, [` ${this.engine.fence} `]);
  }

  addToGroupBy(block: Block, expression: string): void {
    const last = block.select?.groupBy.at(-1);
    if (last) this.edits.insert(last.end, Rank.GroupBy, [`, ${expression}`]);
  }

  /** Writes out what has waited. */
  finish(): void {
    for (const [clause, { keyword, conditions }] of this.additions)
      addConditions(this.edits, clause, keyword, conditions);
    this.additions.clear();
    this.unshadow();
    this.keepLabels();
  }

  /** Engines differ on where a CTE hides the table that it is named after. Under a name of its own, it hides none. */
  private unshadow(): void {
    for (const { name, references } of this.analysis.shadowing) {
      const fresh = this.freshName();
      this.edits.replace(name, [` ${fresh} `]);
      for (const { path, alias } of references) {
        this.edits.replace(lastName(path), [
          ` ${fresh} ${alias ? '' : `as ${this.engine.quote(lastName(path).text)} `}`,
        ]);
      }
    }
  }

  /** MySQL and SQLite name a column after the text of its expression, which a rewrite would change. */
  private keepLabels(): void {
    if (!this.engine.syntax.features.has('labels-from-text')) return;
    const items = [
      ...this.analysis.blocks.flatMap((block) => (block.named ? (block.select?.items ?? []) : [])),
      ...this.analysis.writes.flatMap(({ node }) => node.returning ?? []),
    ];
    for (const item of items.filter(
      ({ alias, expression }) => !alias && !['column', 'star'].includes(expression.kind),
    )) {
      COMMENTS.lastIndex = item.end;
      const comments = this.engine.syntax.features.has('labels-with-comments')
        ? COMMENTS.exec(this.edits.text)?.[0]
        : '';
      const losesComments = comments && this.edits.insertsAt(item.end, Rank.Column);
      const isEdited =
        this.edits.countInside(item) !== this.untouched.countInside(item) ||
        this.substituted.some((span) => isWithin(span, item));
      if (!losesComments && !isEdited) continue;
      const parts = [...this.untouched.render(item), comments?.trimEnd() ?? ''];
      const label: Part = parts.every((part) => typeof part === 'string')
        ? this.engine.quote(this.engine.labelOf(parts.join('')))
        : { kind: 'label', parts };
      this.edits.insert(item.end, Rank.Label, [' as ', label]);
    }
  }
}
