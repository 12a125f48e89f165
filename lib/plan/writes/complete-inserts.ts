import type { Column } from '../../catalog/table';
import { groupBy } from '../../common/collections';
import type { Subject } from '../../context/subject';
import type { Engine } from '../../dialects/dialect';
import { attribute } from '../../policy/attributes';
import type { Policy } from '../../policy/policy';
import type { Written } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import type { Expression, InsertNode, Query, SelectNode } from '../../sql/tree';
import type { AnalysedStatement } from '../analysed-statement';
import { attributeValue } from '../conditions/bound-values';
import { withPlaceholders } from '../conditions/compose';
import { Edits, Rank } from '../edits';
import { bindingIndexes, type Statement } from '../statement';
import { joinParts, type Part, sql } from '../template';
import { type Default, placeOf } from './defaults';
import { comparesRows, expressionOf, isReplaceable, rowsOf, type SourceRow } from './insert-source';

/**
 * Writes the defaults into a statement's inserts. What comes out is read and checked as if the application had written
 * it, so no check has to know of defaults.
 */

export interface Completed {
  readonly statement: Statement;
  /** The defaults that some row has been given. */
  readonly used: readonly Default[];
  /** The places that hold nothing else. */
  readonly supplied: readonly string[];
}

interface Given {
  readonly analysed: AnalysedStatement;
  readonly bindings: readonly unknown[];
  readonly subject: Subject;
  readonly exempt: ReadonlySet<Policy>;
  readonly engine: Engine;
}

const SOURCE = 'rows_without_defaults';

/** Undefined if the statement gives every value itself. */
export function completeInserts(defaults: readonly Default[], given: Given): Completed | undefined {
  const { analysed, bindings, subject, exempt, engine } = given;
  const isKnown = (part: Part) =>
    typeof part === 'string' ||
    part.kind !== 'attribute' ||
    !part.path ||
    attribute(subject.user, part.path) !== undefined;
  const usable = defaults.filter(({ policy, value }) => !exempt.has(policy) || value.every(isKnown));
  const completion = new Completion(given);
  for (const [index, own] of groupBy(usable, ({ write }) => write)) {
    const { node, targets: [target] = [] } = analysed.analysis.writes[index] ?? {};
    const firsts = own.filter((each) => own.find(({ column }) => column === each.column) === each);
    if (node?.kind === 'insert' && target) completion.complete(node, target, firsts);
  }
  const { edits, used, supplied } = completion;
  if (used.length === 0) return undefined;
  // Of two replacements of one placeholder the first counts.
  for (const [index, token] of analysed.parsed.parameters.entries())
    edits.replace(token, [{ kind: 'binding', source: 0, index }]);
  const { text, holes } = withPlaceholders(edits.render(), engine);
  const values = holes.map((hole) =>
    hole.kind === 'attribute'
      ? attributeValue(hole, subject)
      : hole.kind === 'binding'
        ? bindings[hole.index]
        : undefined,
  );
  return { statement: { sql: text, bindings: values, native: true }, used, supplied };
}

class Completion {
  readonly edits: Edits;
  readonly used: Default[] = [];
  readonly supplied: string[] = [];
  private readonly indexes: ReadonlyMap<number, number>;

  constructor(private readonly given: Given) {
    const { sql: text, parameters } = given.analysed.parsed;
    this.edits = new Edits(text);
    this.indexes = bindingIndexes(parameters);
  }

  complete(node: InsertNode, { columns }: Written, defaults: readonly Default[]): void {
    const { source } = node;
    const missing = defaults.filter(({ column }) => !columns.includes(column));
    const listed = defaults.filter(({ column }) => columns.includes(column));
    for (const each of missing) this.note(each, true);
    if (!source || columns.length === 0) {
      this.fillEmpty(node, missing);
      return;
    }
    const last = node.columns?.at(-1);
    if (last)
      this.edits.insert(
        last.end,
        Rank.Column,
        missing.map(({ column }) => `, ${this.given.engine.quote(column.name)}`),
      );
    const { analysed, engine } = this.given;
    const rows = rowsOf(source);
    // Only where it is the insert's own row does PostgreSQL give a binding its column's type.
    const isTyped = engine.capabilities.has('typed-bindings');
    const canAppend = comparesRows(source, analysed.parsed.sql)
      ? !isTyped && missing.every(({ constant }) => constant)
      : !isTyped || source.body.kind === 'values' || source.body.kind === 'select';
    if (!canAppend || !listed.every(({ column }) => isReplaceable(source, columns.indexOf(column), analysed))) {
      this.wrap(source, columns, listed, missing);
      return;
    }
    for (const each of listed) this.fillCells(rows, columns.indexOf(each.column), each);
    const values = missing.flatMap(({ value }) => [', ', ...value]);
    for (const { cells } of rows) this.edits.insert(cells.at(-1)?.end ?? 0, Rank.Column, [...values, ' ']);
  }

  private note(used: Default, everywhere: boolean): void {
    this.used.push(used);
    if (everywhere) this.supplied.push(placeOf(used.write, used.column));
  }

  /** `default values`, and MySQL's `() values ()`. */
  private fillEmpty({ table, source }: InsertNode, missing: readonly Default[]): void {
    if (missing.length === 0) return;
    const words = /^\s+default\s+values\b/i.exec(this.edits.text.slice(table.end))?.[0];
    const count = source?.body.kind === 'values' ? source.body.rows.length : words === undefined ? 0 : 1;
    if (count === 0)
      throw new Unsupported(
        'this insert without columns',
        table.end,
        'Name a column, or write "default values" right after the table.',
      );
    const row = sql`(${joinParts(
      missing.map(({ value }) => value),
      ', ',
    )})`;
    const names = missing.map(({ column }) => this.given.engine.quote(column.name)).join(', ');
    this.edits.replace(
      { start: table.end, end: source?.end ?? table.end + (words?.length ?? 0) },
      sql` (${names}) values ${joinParts(
        Array.from({ length: count }, () => row),
        ', ',
      )} `,
    );
  }

  private fillCells(rows: readonly SourceRow[], position: number, fallback: Default): void {
    const { edits } = this;
    let [filled, replaced] = [0, 0];
    for (const { cells } of rows) {
      const cell = cells[position];
      const expression = cell && expressionOf(cell);
      if (!expression || this.isSolid(expression)) continue;
      filled++;
      if (expression.kind === 'value' && /^(placeholder|word)$/.test(expression.type)) {
        replaced++;
        edits.replace(expression, sql` ${fallback.value} `);
      } else {
        const [before, after] = this.orDefault(fallback);
        edits.insert(expression.start, Rank.OpenOperand, before);
        edits.insert(expression.end, Rank.CloseOperand, after);
      }
    }
    if (filled > 0) this.note(fallback, replaced === rows.length);
  }

  /** What goes around a value that may be NULL. */
  private orDefault({ column, value }: Default): readonly [Part[], Part[]] {
    const [open, close] = this.castTo(column);
    return [[` coalesce(${open}`], sql`${close}, ${open}${value}${close}) `];
  }

  /**
   * PostgreSQL gives a value the type of its neighbour, or text, unless it goes straight into its column. A cast to a type
   * with a length would cut it short, where the insert fails.
   */
  private castTo(column: Column): readonly [string, string] {
    const { engine } = this.given;
    if (!engine.capabilities.has('typed-bindings')) return ['', ''];
    if (/^(varchar|bpchar)$/.test(column.typeName)) return ['cast(', ' as text)'];
    return /char|bit/.test(column.typeName) ? ['', ''] : engine.castTo(column);
  }

  /** Whether it is a constant other than NULL. */
  private isSolid(expression: Expression): boolean {
    if (expression.kind !== 'value') return false;
    const index = this.indexes.get(expression.start);
    return index === undefined
      ? !/^(null|default)$/.test(expression.text)
      : (this.given.bindings[index] ?? null) !== null;
  }

  /** The source becomes a CTE, whose columns can be named by position. */
  private wrap(
    source: Query,
    columns: readonly Column[],
    listed: readonly Default[],
    missing: readonly Default[],
  ): void {
    const names = columns.map((_, index) => `c${index + 1}`);
    const cells = columns.map((column, index) => {
      const fallback = listed.find((each) => each.column === column);
      const [before, after] = fallback ? this.orDefault(fallback) : [[], []];
      return sql`${before}${names[index] ?? ''}${after}`;
    });
    const list = joinParts([...cells, ...missing.map(({ value }) => value)], ', ');
    for (const each of listed) this.note(each, false);
    // MariaDB renames the columns of a union before it looks for those of its `order by`.
    const [open, close] =
      source.body.kind === 'compound' && source.orderBy.length > 0
        ? ['select * from (', `) as ${SOURCE}_sorted`]
        : ['', ''];
    this.edits.insert(source.start, Rank.OpenClause, [` with ${SOURCE} (${names.join(', ')}) as (${open}`]);
    if (source.body.kind === 'select' && !source.body.distinct) this.keepTypes(source.body, columns);
    // Without a limit MariaDB drops the order of a CTE, by which the new rows get their ids.
    if (source.orderBy.length > 0 && source.limits.length === 0 && !source.most)
      this.edits.insert(source.lock?.start ?? source.end, Rank.Lock, [` ${this.given.engine.fence} `]);
    // Without a `where`, SQLite would take `on conflict` for a join's.
    this.edits.insert(source.end, Rank.Returning, sql`${close}) select ${list} from ${SOURCE} where 1 = 1 `);
  }

  /** Gives each bare constant the type that it would have had in the insert's own select. */
  private keepTypes({ items }: SelectNode, columns: readonly Column[]): void {
    const stars = items.flatMap(({ expression }, index) => (expression.kind === 'star' ? [index] : []));
    for (const [index, { expression }] of items.entries()) {
      const isBare =
        expression.kind === 'value' && (/^(placeholder|string)$/.test(expression.type) || expression.text === 'null');
      const column = stars.every((star) => star > index)
        ? columns[index]
        : stars.every((star) => star < index)
          ? columns.at(index - items.length)
          : undefined;
      if (!isBare || !column) continue;
      const [open, close] = this.castTo(column);
      this.edits.insert(expression.start, Rank.OpenOperand, [` ${open}`]);
      this.edits.insert(expression.end, Rank.CloseOperand, [`${close} `]);
    }
  }
}
