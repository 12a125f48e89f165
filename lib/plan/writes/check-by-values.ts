import type { Column } from '../../catalog/table';
import { unique } from '../../common/collections';
import { familyOfColumn } from '../../sql/hazards/families';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Expression, InsertNode, QueryBody, ValuesNode } from '../../sql/tree';
import { columnsRead, type Filter } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import { type Edits, Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import { joinParts, type Part, sql, Template, type Values } from '../template';
import { type Denial, Denials } from './denials';
import { constantOf, isStoredAsGiven } from './proof';
import { ADDED, addReturning } from './returning';
import { indirectSources, readsOwnTable } from './self-reference';
import type { TargetRules } from './target-rules';

export interface CheckByValues {
  readonly method: 'values';
  /** Whether the columns that the checks read will be stored exactly as these values give them. */
  readonly suits: (values: Values) => boolean;
  /** The insert, which stores all its rows or none. */
  readonly write: Template;
  /** Where an error would abort the transaction, the insert stores nothing instead. This then selects the `verdict`. */
  readonly reason?: Template;
  readonly denials: readonly Denial[];
  /** Its `returning` says of each row whether it may be shown. */
  readonly hides: boolean;
}

type Rows = readonly (readonly Expression[])[];

const ROW = `${RESERVED_PREFIX}row`;
/** SQLite takes no more selects in a union, and with so many rows a few more round trips do not count. */
const MOST_ROWS = 500;
const MOST_BINDINGS = 30_000;

/** An insert whose checks read only its own values and other tables judges them itself, before it stores a row. */
export function planCheckByValues(rewriter: Rewriter, rules: TargetRules): CheckByValues | undefined {
  const { engine, analysed } = rewriter;
  const {
    write: { node },
    ref,
    main,
    conflict,
    visible,
  } = rules;
  const { table } = ref;
  const unproved = visible.filter(
    (filter) => !main.checks.some(({ condition }) => condition && condition === filter.condition),
  );
  const isPlain =
    node.kind === 'insert' &&
    node.conflicts === 'fail' &&
    !node.onConflict &&
    !conflict &&
    !table.triggers &&
    table.kind === 'table';
  if (!isPlain || !engine.capabilities.has('exact-storage') || !isSettledBefore([...main.checks, ...unproved]))
    return undefined;
  const rows = node.source && rowsOf(node.source);
  const columns = unique(
    main.checks.flatMap(({ condition }) => (condition ? columnsRead(condition, condition.parsed.tree) : [])),
  );
  if (
    !rows ||
    rows.length > MOST_ROWS ||
    analysed.parsed.parameters.length + rows.length * columns.length > MOST_BINDINGS
  )
    return undefined;
  // Without a way to roll back, MySQL cuts the values of later rows to size.
  if (table.nonTransactional !== undefined && rows.length > 1) return undefined;

  const positions = columns.map((column) => main.written.columns.indexOf(column));
  const cells = rows.map((row) => positions.map((position) => row[position]));
  const given =
    columns.every((column, index) => positions[index] !== -1 || staysNull(column)) &&
    givenRows(rewriter, rules, columns, cells);
  if (!given || rows.some((row) => row.length !== main.written.columns.length)) return undefined;

  const denials = new Denials(engine);
  const raises = !engine.capabilities.has('aborting-errors');
  const placement = {
    name: ROW,
    qualifier: ROW,
    fewRows: true,
    oneRow: rows.length === 1,
    locks: engine.capabilities.has('shallow-locks'),
  };
  const verdict = denials.verdict(
    main.checks,
    table,
    () => [placement],
    raises ? (number) => denials.raise(number) : undefined,
  );
  const failing = sql`from ${given} where ${verdict} <> 0`;
  const passing =
    rows.length === 1 ? sql`from ${given} where ${verdict} = 0` : sql`where not exists (select 1 ${failing})`;
  const edits = rewriter.edits.copy();
  if (!(raises ? judgeInCell(edits, rows, passing) : selectRows(rewriter, edits, node, rules, passing)))
    return undefined;
  if (unproved.length > 0) addShown(rewriter, edits, rules, unproved);

  const indexes = bindingIndexes(analysed.parsed.parameters);
  const operands = cells.flatMap((row) =>
    columns.flatMap((column, index) => (row[index] ? [[column, constantOf(row[index], indexes, 0)] as const] : [])),
  );
  return {
    method: 'values',
    suits: (values) => operands.every(([column, operand]) => isStoredAsGiven(column, operand(values))),
    write: new Template(edits.render(), engine),
    reason: raises ? undefined : new Template(sql`select ${verdict} as verdict ${failing} limit 1`, engine),
    denials: denials.list,
    hides: unproved.length > 0,
  };
}

/** Whether the insert cannot change what these conditions find, and each of their names is known to be one column. */
function isSettledBefore(filters: readonly Filter[]): boolean {
  const isPlain = ({ condition }: Filter) =>
    condition &&
    !condition.row?.starred &&
    [...condition.analysis.meanings].every(
      ([node, { relations }]) => node.kind === 'star' || relations.length === 0 || condition.analysis.sites.has(node),
    );
  return filters.every((filter) => isPlain(filter) && !readsOwnTable(filter)) && indirectSources(filters).length === 0;
}

/** On PostgreSQL a domain can have a default of its own. */
function staysNull(column: Column): boolean {
  return (
    column.nullable &&
    !column.defaulted &&
    !column.computed &&
    !column.autoIncrement &&
    familyOfColumn(column) !== 'other'
  );
}

/** The rows of `values`, or of the bare selects that Knex writes for SQLite, if each is sure to be evaluated. */
function rowsOf(source: QueryBody): Rows | undefined {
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

/** A derived table of the rows as they will be stored, as far as the checks read them. */
function givenRows(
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

/** One value of the first row becomes a subquery, which fails the statement unless all rows pass. All else stays as it is. */
function judgeInCell(edits: Edits, [first = []]: Rows, passing: Part[]): boolean {
  const cell = first.find((each) => each.kind === 'value' && /^(\?|null|true|false|[\d.]+|'[^]*)$/.test(each.text));
  if (!cell) return false;
  edits.insert(cell.start, Rank.OpenOperand, [' (select ']);
  edits.insert(cell.end, Rank.CloseOperand, sql` ${passing}) `);
  return true;
}

/** `values` becomes a select that has no row unless all pass. */
function selectRows(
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

function addShown(rewriter: Rewriter, edits: Edits, { write, ref }: TargetRules, filters: readonly Filter[]): void {
  const { engine } = rewriter;
  const { name } = ref.table;
  const placement = engine.syntax.features.has('unaliased-returning')
    ? { name, qualifier: engine.quote(name) }
    : rewriter.placement(ref);
  addReturning(edits, write.node, {
    [ADDED.shown]: sql`case when ${renderFilters(filters, { ...placement, fewRows: true }, engine)} then 1 else 0 end`,
  });
}
