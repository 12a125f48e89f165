import type { Column } from '../../catalog/catalog';
import { qualifiedName } from '../../dialects/dialect';
import { type Block, sameColumn, type TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import {
  type ColumnNode,
  conjuncts,
  contains,
  type Expression,
  isOperation,
  lastName,
  type Span,
} from '../../sql/tree';
import { type Filter, renderFilters } from '../conditions/condition';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql } from '../template';
import { groupBy, writtenRefs } from '../uses';

/** Comparisons that NULL fails, so that they can be applied early on either side of an outer join. */
const STRICT = /^(=|<|<=|>|>=|in|between,between and)$/;

/**
 * Puts each reference's filters into the statement, in the cheapest form that hides the rows completely:
 *
 * - added to the `where`, or to the `on` of its outer join, which is the query that one would write by hand;
 * - as a derived table, where no condition would do (`full join`, `using`);
 * - if the statement has an expression that can raise an error, with that expression shielded by `case`, or
 *   the table behind a fence, so that the expression never meets a hidden row.
 */
export function applyRowFilters(
  rewriter: Rewriter,
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
  alsoNeeded: (ref: TableRef) => readonly Column[],
): void {
  const { analysis } = rewriter;
  const hazardous = analysis.exposed.filter((expression) => rewriter.isHazardous(expression));
  const written = writtenRefs(analysis);
  const shielded: TableRef[] = [];
  const derived: TableRef[] = [];

  for (const [ref, filters] of filtersByRef) {
    if (filters.length === 0) continue;
    const { block, host } = ref;
    const where = block.where?.condition;
    const own = block === analysis.top && host === 'where';
    const alone =
      own && block.relations.length === 1 && hazardous.every((expression) => where && isWithin(expression, where));
    // A derived table cannot be searched, and has no key by which its other columns could be grouped.
    const having = block.select?.having.condition;
    const pinned =
      own && (ref.searched || isGroupedByKey(rewriter, ref)) && !(having && isSuspect(rewriter, having, true));
    const inPlace = host && (hazardous.length === 0 || alone || pinned || (written.has(ref) && !ref.optional));
    if (!inPlace) {
      if (written.has(ref))
        throw new Unsupported(
          'a write to the optional side of this outer join',
          ref.node.start,
          'Use an inner join, or a subquery.',
        );
      rewriter.wrapped.add(ref);
      derived.push(ref);
      continue;
    }
    const condition = rewriter.condition(ref, filters);
    // Inside `case` a filter's subquery cannot become a join, so it is applied as soon as the row is read.
    const opaque = hazardous.length > 0 && !alone && !written.has(ref);
    if (host !== 'where') rewriter.require(host, 'on', condition);
    else if (block.where)
      rewriter.require(block.where, 'where', opaque ? sql`case when ${condition} then 1 end = 1` : condition);
    if (hazardous.length > 0) shielded.push(ref);
  }

  for (const [block, refs] of groupBy(shielded, (ref) => ref.block)) shield(rewriter, block, refs, filtersByRef);
  if (derived.length === 0) return;
  const sites = groupBy(analysis.sites, ([, site]) => site.relation?.ref);
  for (const ref of derived) {
    const nodes = (sites.get(ref) ?? []).map(([node]) => node);
    derive(rewriter, ref, filtersByRef.get(ref) ?? [], {
      fenced: hazardous.length > 0,
      nodes,
      needed: alsoNeeded(ref),
    });
  }
  if (rewriter.engine.capabilities.has('late-derived-tables')) revealSelfReads(rewriter, derived);
}

/**
 * MariaDB holds a write's changes back if a subquery reads the written table, but does not look behind a fence for one.
 * So it is shown one that decides nothing.
 */
function revealSelfReads(rewriter: Rewriter, derived: readonly TableRef[]): void {
  const { analysis, engine } = rewriter;
  for (const { node, block, targets } of analysis.writes) {
    if (!block.where || node.kind === 'insert') continue;
    // A delete with joins may read its table only through a derived table of its own. Otherwise it fails, as it should.
    const joinedDelete = node.kind === 'delete' && block.relations.length > 1;
    const inner = derived.filter((ref) => ref.block !== block && !(joinedDelete && ref.block.body?.read));
    for (const { table } of targets.map((target) => target.ref)) {
      if (!inner.some((ref) => ref.table === table)) continue;
      const name = qualifiedName(engine, table);
      rewriter.require(block.where, 'where', [`(1 = 1 or exists (select 1 from ${name}))`]);
    }
  }
}

function isWithin(inner: Span, outer: Span): boolean {
  return inner.start >= outer.start && inner.end <= outer.end;
}

/** Whether a condition can fail, itself or in what a subquery, an alias or a derived table's column stands for. */
function isSuspect(rewriter: Rewriter, condition: Expression, grouped = false): boolean {
  const { sites, blocks } = rewriter.analysis;
  // A condition on an aggregate has to wait for the groups, and so for the filter.
  const waits = (part: Expression) => blocks.some((block) => block.aggregates.some(({ call }) => call === part));
  const opaque = (part: Expression) =>
    part.kind === 'subquery' || (part.kind === 'column' && !sameColumn(sites.get(part)?.output));
  return conjuncts(condition).some(
    (each) =>
      !(grouped && !isOperation(each, 'or') && contains(each, waits)) &&
      (rewriter.isHazardous(each) || contains(each, opaque)),
  );
}

function isGroupedByKey({ engine }: Rewriter, ref: TableRef): boolean {
  const grouped = ref.block.grouped.filter((flow) => flow.ref === ref).map((flow) => flow.column.name);
  const key = ref.table.keys.find((each) => each.primary)?.columns;
  return (
    engine.capabilities.has('strict-grouping') && key !== undefined && key.every((column) => grouped.includes(column))
  );
}

/** The harmless conjuncts stay bare, so that they can still use an index. */
function shield(
  rewriter: Rewriter,
  block: Block,
  refs: readonly TableRef[],
  filtersByRef: ReadonlyMap<TableRef, readonly Filter[]>,
): void {
  const [open, close] = rewriter.engine.unfolded?.test ?? ['', ''];
  if (block.where) rewriter.shielded.add(block.where);
  const clauses = [
    { condition: block.where?.condition, refs },
    ...block.joins.map((join) => ({ condition: join.on, refs: refs.filter((ref) => isWithin(ref.node, join)) })),
  ];
  for (const { condition, refs: inSight } of clauses) {
    if (!condition || inSight.length === 0) continue;
    const guard = joinParts(
      inSight.map((ref) => rewriter.condition(ref, filtersByRef.get(ref) ?? [])),
      ' and ',
    );
    const risky = conjuncts(condition).filter((each) => isSuspect(rewriter, each));
    // One shield for all, where there are so many that the copies of the filter would outweigh the statement.
    for (const conjunct of risky.length > 16 ? [condition] : risky)
      rewriter.shield(conjunct, sql`${open}${guard}${close}`);
  }
}

interface Derivation {
  readonly fenced: boolean;
  /** The statement's names for the table's columns. */
  readonly nodes: readonly ColumnNode[];
  readonly needed: readonly Column[];
}

/** Replaces a table by the derived table of its visible rows, and mends what that would break. */
function derive(
  rewriter: Rewriter,
  ref: TableRef,
  filters: readonly Filter[],
  { fenced, nodes, needed }: Derivation,
): void {
  const { engine, edits, catalog } = rewriter;
  const { node, block, table } = ref;
  const placement = rewriter.placement(ref);
  const name = placement.qualifier;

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
  const columns = [
    '*',
    ...unlisted.map((column) => `${name}.${engine.quote(column.name)} as ${engine.quote(column.name)}`),
  ].join(', ');

  // A derived table has no schema.
  for (const each of nodes)
    if (each.path.length === 3) edits.replace(each, [`${name}.${edits.original(lastName(each.path))}`]);
  for (const [span, relation] of rewriter.analysis.rowNames)
    if (relation.ref === ref && edits.original(span).includes('.')) edits.replace(span, [name]);

  const conditions: Part[][] = [
    renderFilters(filters, placement, engine),
    ...(fenced ? earlyConditions(rewriter, ref) : []),
  ];
  const stored = `${node.only ? 'only ' : ''}${node.path.map((part) => edits.original(part)).join('.')}${node.alias ? ` as ${name}` : ''}`;
  const hints = node.hints ? ` ${edits.original(node.hints)}` : '';
  const lock = block.lock && engine.capabilities.has('shallow-locks') ? ` ${edits.original(block.lock)}` : '';
  const renames = node.columnAliases
    ? ` (${node.columnAliases.map((alias) => engine.quote(alias.text)).join(', ')})`
    : '';
  edits.replace(
    node,
    sql`(select ${columns} from ${stored}${hints} where ${joinParts(conditions, ' and ')}${fenced ? ` ${engine.fence}` : ''}${lock}) as ${name}${renames}`,
  );

  if (!isGroupedByKey(rewriter, ref)) return;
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
function earlyConditions(rewriter: Rewriter, ref: TableRef): Part[][] {
  const where = ref.block.where?.condition;
  const isConstant = (operand: Expression): boolean =>
    operand.kind === 'value' || (isOperation(operand, '()') && operand.operands.every(isConstant));
  return (where && !ref.node.columnAliases ? conjuncts(where) : []).flatMap((conjunct) => {
    if (conjunct.kind !== 'operation' || !STRICT.test(conjunct.operators.join()) || rewriter.isHazardous(conjunct))
      return [];
    const [first, ...rest] = conjunct.operands;
    const site = first?.kind === 'column' ? rewriter.analysis.sites.get(first) : undefined;
    const flow = site?.relation?.ref === ref ? sameColumn(site.output) : undefined;
    if (!first || !flow || !rest.every(isConstant)) return [];
    return [
      sql`${rewriter.column(ref, flow.column)}${rewriter.untouched.render({ start: first.end, end: conjunct.end })}`,
    ];
  });
}
