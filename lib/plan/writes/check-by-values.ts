import type { Column } from '../../catalog/table';
import { unique } from '../../common/collections';
import { familyOfColumn } from '../../sql/hazards/families';
import { columnsRead, type Filter } from '../conditions/condition';
import { renderFilters } from '../conditions/render';
import type { Edits } from '../edits';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import { type Part, sql, Template, type Values } from '../template';
import type { Denial } from './denial';
import { Denials } from './denials';
import { givenRows, givenValues, judgeInCell, ROW, rowsOf, selectRows } from './insert-values';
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
  const values = givenValues(rewriter, rules, columns, cells);
  const placement = {
    values,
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
  const passing = values
    ? sql`where ${renderFilters(main.checks, placement, engine)}`
    : rows.length === 1
      ? sql`from ${given} where ${verdict} = 0`
      : sql`where not exists (select 1 ${failing})`;
  const around: [Part[], Part[]] = values
    ? [sql` case when ${verdict} = 0 then `, [' end ']]
    : [[' (select '], sql` ${passing}) `];
  const edits = rewriter.edits.copy();
  if (!(raises ? judgeInCell(edits, rows, around) : selectRows(rewriter, edits, node, rules, passing)))
    return undefined;
  if (unproved.length > 0) addShown(rewriter, edits, rules, unproved);

  const indexes = bindingIndexes(analysed.parsed.parameters);
  const operands = cells.flatMap((row) =>
    columns.flatMap((column, index) => (row[index] ? [[column, constantOf(row[index], indexes)] as const] : [])),
  );
  return {
    method: 'values',
    suits: (bound) => operands.every(([column, operand]) => isStoredAsGiven(column, operand(bound))),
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
