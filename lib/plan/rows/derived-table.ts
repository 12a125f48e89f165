import { type Column, visibleColumns } from '../../catalog/table';
import { sameColumn, type TableRef } from '../../sql/analysis';
import type { Hazards } from '../../sql/hazards/hazards';
import { Unsupported } from '../../sql/refusal';
import { type ColumnNode, conjuncts, type Expression, isOperation, lastName, type Span } from '../../sql/tree';
import { Rank } from '../edits';
import { losesNulls, mayBeEmpty } from '../masks/masked-value';
import { isAggregatedAsStored, valueAt } from '../masks/substitution';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql } from '../template';

/** Comparisons that NULL fails, so that they can be applied early on either side of an outer join. */
const STRICT = /^(=|<|<=|>|>=|in|between,between and)$/;

export function isGroupedByKey({ engine }: Rewriter, ref: TableRef): boolean {
  const grouped = ref.block.grouped.filter((flow) => flow.ref === ref).map((flow) => flow.column.name);
  const key = ref.table.keys.find((each) => each.primary)?.columns;
  return (
    engine.capabilities.has('strict-grouping') && key !== undefined && key.every((column) => grouped.includes(column))
  );
}

interface Derivation {
  /** Given if the table is to stand behind a fence. */
  readonly hazards?: Hazards;
  /** The statement's names for the table's columns. */
  readonly nodes: readonly ColumnNode[];
  readonly needed: readonly Column[];
}

/** Replaces a table by the derived table of its visible rows and values, and mends what that would break. */
export function derive(
  rewriter: Rewriter,
  ref: TableRef,
  conditions: readonly Part[][],
  { hazards, nodes, needed }: Derivation,
): void {
  const { engine, edits, catalog } = rewriter;
  const masks = rewriter.masks.get(ref);
  const masked = [...(masks?.keys() ?? [])];
  const fenced =
    hazards !== undefined ||
    (masks !== undefined && mayBeEmpty(ref, rewriter.analysis) && losesNulls(ref.table, masks, rewriter)) ||
    (engine.capabilities.has('faulty-bit-expressions') && masked.some(({ typeName }) => typeName === 'bit'));
  const { node, block, table } = ref;
  const name = rewriter.placement(ref).qualifier;

  // System and invisible columns are not part of `*`.
  const written = nodes.map((each) => lastName(each.path).text);
  const unlisted = table.columns.filter(
    (column) =>
      column.hidden &&
      (needed.includes(column) ||
        written.some((each) => catalog.naming.column(each) === catalog.naming.column(column.name))),
  );
  if (unlisted[0] && ref.starred)
    throw new Unsupported(`"${unlisted[0].name}" beside "*" on a filtered table here`, node.start, 'List the columns.');
  const marker = rewriter.markers.get(ref);
  const itemOf = (column: Column) =>
    sql`${valueAt(rewriter, ref, catalog.column(table, column.name) ?? column, false)} as ${engine.quote(column.name)}`;
  const stored = storedArguments(rewriter, ref, nodes);
  const columns = joinParts(
    [
      ...(masked.length > 0 ? visibleColumns(table).map(itemOf) : [['*']]),
      ...unlisted.map(itemOf),
      ...[...stored.values()].map(([column, alias]) => [`${name}.${engine.quote(column.name)} as ${alias}`]),
      ...(marker === undefined ? [] : [[`1 as ${marker}`]]),
    ],
    ', ',
  );
  for (const [each, [, alias]] of stored) edits.replace(each, [`${name}.${alias}`]);

  // A derived table has no schema.
  for (const each of nodes)
    if (each.path.length === 3) edits.replace(each, [`${name}.${edits.original(lastName(each.path))}`]);
  for (const [span, relation] of rewriter.analysis.rowNames)
    if (relation.ref === ref && edits.original(span).includes('.')) edits.replace(span, [name]);

  const all = [
    ...(conditions.length > 0 ? conditions : [['1 = 1']]),
    ...(hazards ? earlyConditions(rewriter, hazards, ref) : []),
  ];
  const source = `${node.only ? 'only ' : ''}${node.path.map((part) => edits.original(part)).join('.')}${node.alias ? ` as ${name}` : ''}`;
  const hints = node.hints ? ` ${edits.original(node.hints)}` : '';
  const lock = block.lock && engine.capabilities.has('shallow-locks') ? ` ${edits.original(block.lock)}` : '';
  const renames = node.columnAliases
    ? ` (${node.columnAliases.map((alias) => engine.quote(alias.text)).join(', ')})`
    : '';
  edits.replace(
    node,
    sql`(select ${columns} from ${source}${hints} where ${joinParts(all, ' and ')}${fenced ? ` ${engine.fence}` : ''}${lock}) as ${name}${renames}`,
  );

  keepSpellings(rewriter, ref, nodes);
  if (isGroupedByKey(rewriter, ref)) groupByUsedColumns(rewriter, ref, nodes);
}

/** MariaDB names a table's column as the statement spells it, and a derived table's as that does. */
function keepSpellings({ analysis, engine, edits }: Rewriter, ref: TableRef, nodes: readonly ColumnNode[]): void {
  const { features } = engine.syntax;
  if (!features.has('labels-from-text') || features.has('declared-labels')) return;
  for (const { expression, alias, end } of analysis.blocks.flatMap(({ select }) => select?.items ?? [])) {
    const spelled =
      !alias && expression.kind === 'column' && nodes.includes(expression) ? lastName(expression.path).text : undefined;
    if (spelled !== undefined && !ref.table.columns.some(({ name }) => name === spelled))
      edits.insert(end, Rank.Label, [` as ${engine.quote(spelled)} `]);
  }
}

/** The arguments of the aggregates that may read a masked column as it is stored, each with that column and a name for it. */
function storedArguments(
  rewriter: Rewriter,
  ref: TableRef,
  nodes: readonly ColumnNode[],
): Map<ColumnNode, readonly [Column, string]> {
  return new Map(
    nodes.flatMap((node) => {
      const column = sameColumn(rewriter.analysis.sites.get(node)?.output)?.column;
      return column && isAggregatedAsStored(rewriter, ref, node, column)
        ? [[node, [column, rewriter.freshName()]] as const]
        : [];
    }),
  );
}

/** A derived table has no key that would settle its other columns. */
function groupByUsedColumns(rewriter: Rewriter, ref: TableRef, nodes: readonly ColumnNode[]): void {
  const { block } = ref;
  const { select } = block;
  const isUngrouped = (each: Span) => !select?.from || each.start < select.from.start || each.start >= select.where.end;
  const named = nodes.filter(isUngrouped).map((each) => sameColumn(rewriter.analysis.sites.get(each)?.output)?.column);
  const starred = rewriter.analysis.uses
    .filter((use) => use.ref === ref && use.direct && use.role === 'select')
    .map((use) => use.column);
  for (const column of new Set([...named, ...starred]))
    if (column) rewriter.addToGroupBy(block, rewriter.column(ref, column));
}

/** The statement's harmless comparisons of this table with constants. Copied behind the fence, they keep a key lookup one. */
function earlyConditions(rewriter: Rewriter, hazards: Hazards, ref: TableRef): Part[][] {
  const where = ref.block.where?.condition;
  const isConstant = (operand: Expression): boolean =>
    operand.kind === 'value' || (isOperation(operand, '()') && operand.operands.every(isConstant));
  return (where && !ref.node.columnAliases ? conjuncts(where) : []).flatMap((conjunct) => {
    if (conjunct.kind !== 'operation' || !STRICT.test(conjunct.operators.join()) || hazards.of(conjunct)) return [];
    const [first, ...rest] = conjunct.operands;
    const site = first?.kind === 'column' ? rewriter.analysis.sites.get(first) : undefined;
    const flow = site?.relation?.ref === ref ? sameColumn(site.output) : undefined;
    if (!first || !flow || rewriter.isMasked(ref, flow.column) || !rest.every(isConstant)) return [];
    return [
      sql`${rewriter.column(ref, flow.column)}${rewriter.untouched.render({ start: first.end, end: conjunct.end })}`,
    ];
  });
}
