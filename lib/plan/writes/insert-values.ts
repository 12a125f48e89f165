import type { Column } from '../../catalog/table';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Expression, InsertNode, QueryBody, ValuesNode } from '../../sql/tree';
import { type Edits, Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql } from '../template';
import type { TargetRules } from './target-rules';

/** The SQL by which an insert's values are judged, and stored only if they pass. */

type Rows = readonly (readonly Expression[])[];

export const ROW = `${RESERVED_PREFIX}row`;

/** The rows of `values`, or of the bare selects that Knex writes for SQLite, if each is sure to be evaluated. */
export function rowsOf(source: QueryBody): Rows | undefined {
  switch (source.kind) {
    case 'values':
      return source.rows;
    case 'query':
      return source.with || source.most || source.limits.length + source.orderBy.length > 0
        ? undefined
        : rowsOf(source.body);
    case 'select':
      return source.from || source.where.condition || source.having.condition
        ? undefined
        : [source.items.map((item) => item.expression)];
    case 'compound': {
      const branches = source.branches.map(rowsOf);
      return branches.every((rows) => rows !== undefined) ? branches.flat() : undefined;
    }
  }
}

/**
 * The values of one row as they will be stored, if they can stand in for their columns. That spares the engine a derived
 * table. Except on PostgreSQL, text would then bring its collation into a comparison otherwise than a column does.
 */
export function givenValues(
  { engine, untouched }: Rewriter,
  { ref }: TargetRules,
  columns: readonly Column[],
  [row, second]: readonly (readonly (Expression | undefined)[])[],
): Map<Column, Part[]> | undefined {
  if (!row || second) return undefined;
  const values = new Map<Column, Part[]>();
  for (const [index, column] of columns.entries()) {
    const [type, cell] = [engine.asColumn(column, ref.table), row[index]];
    if (!type || (column.type !== 'integer' && !engine.capabilities.has('typed-bindings'))) return undefined;
    values.set(column, sql`${type[0]}${cell ? untouched.render(cell) : 'null'}${type[1]}`);
  }
  return values;
}

/** A derived table of the rows as they will be stored, as far as the checks read them. */
export function givenRows(
  { engine, untouched }: Rewriter,
  { ref }: TargetRules,
  columns: readonly Column[],
  rows: readonly (readonly (Expression | undefined)[])[],
): Part[] | undefined {
  if (columns.length === 0) return [`(select 1 as ${ROW}) as ${ROW}`];
  const types = columns.map((column) => engine.asColumn(column, ref.table));
  if (types.includes(undefined)) return undefined;
  const names = columns.map(({ name }) => engine.quote(name));
  const listed = engine.capabilities.has('typed-bindings');
  const rendered = rows.map((row, position) => {
    const values = row.map((cell, index) => {
      const [open, close] = (listed && position > 0 ? undefined : types[index]) ?? ['', ''];
      return sql`${open}${cell ? untouched.render(cell) : 'null'}${close}${listed ? '' : ` as ${names[index] ?? ''}`}`;
    });
    return listed ? sql`(${joinParts(values, ', ')})` : sql`select ${joinParts(values, ', ')}`;
  });
  return listed
    ? sql`(values ${joinParts(rendered, ', ')}) as ${ROW} (${names.join(', ')})`
    : sql`(${joinParts(rendered, ' union all ')}) as ${ROW}`;
}

/** One value of the first row is wrapped in what fails the statement unless all rows pass. All else stays as it is. */
export function judgeInCell(edits: Edits, [first = []]: Rows, [open, close]: readonly [Part[], Part[]]): boolean {
  const cell = first.find((each) => each.kind === 'value' && /^(\?|null|true|false|[\d.]+|'[^]*)$/.test(each.text));
  if (!cell) return false;
  edits.insert(cell.start, Rank.OpenOperand, open);
  edits.insert(cell.end, Rank.CloseOperand, close);
  return true;
}

/** `values` becomes a select that has no row unless all pass. */
export function selectRows(
  rewriter: Rewriter,
  edits: Edits,
  { source }: InsertNode,
  rules: TargetRules,
  passing: Part[],
): boolean {
  const values = source?.body.kind === 'values' ? source.body : undefined;
  const [first = [], second] = values?.rows ?? [];
  const [start, end] = [first[0]?.start, first.at(-1)?.end];
  if (!values || start === undefined || end === undefined) return false;
  if (values.rows.some((row) => row.some((cell) => cell.kind === 'value' && cell.text === 'default'))) return false;
  if (second) {
    edits.insert(values.start, Rank.OpenClause, [' select * from (']);
    edits.insert(values.end, Rank.Where, sql`) as ${RESERVED_PREFIX}given ${passing} `);
    return keepColumnTypes(rewriter, edits, values, rules);
  }
  edits.replace({ start: values.start, end: start }, [' select ']);
  edits.replace({ start: end, end: values.end }, sql` ${passing} `);
  return true;
}

/** Inside a select, PostgreSQL would take the bindings of `values` for text. The first row tells it their columns' types. */
function keepColumnTypes(
  { engine }: Rewriter,
  edits: Edits,
  { rows }: ValuesNode,
  { ref, main }: TargetRules,
): boolean {
  const isUntyped = (cell: Expression | undefined) =>
    cell?.kind === 'value' && (cell.type === 'placeholder' || /^(null$|')/.test(cell.text));
  return main.written.columns.every((column, index) => {
    const cells = rows.flatMap((row) => row[index] ?? []);
    const [cell] = cells;
    const [open, close] = engine.asColumn(column, ref.table) ?? ['', ''];
    if (!cell) return false;
    if (!cells.every(isUntyped))
      return cells.every(
        (each) =>
          edits.original(each) === edits.original(cell) ||
          (each.kind === 'value' && each.type === 'number' && cell.kind === 'value' && cell.type === 'number'),
      );
    edits.insert(cell.start, Rank.OpenOperand, [open]);
    edits.insert(cell.end, Rank.CloseOperand, [close]);
    return true;
  });
}
