import { type Column, visibleColumns } from '../../catalog/table';
import { type Block, type Relation, sameColumn, type TableRef } from '../../sql/analysis';
import { type ColumnNode, isWithin, type SelectItem, type Span } from '../../sql/tree';
import { render } from '../conditions/render';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql } from '../template';
import { columnsReadBy, maskedValue, mayBeEmpty, witnessesOf } from './masked-value';

/** Masks a table that has to stay the table itself, by putting an expression in the place of each name of a masked column. */

export interface Obstacle {
  readonly what: string;
  readonly at: Span;
  readonly advice: string;
}

function itemsOf({ analysis }: Rewriter, block: Block): readonly SelectItem[] {
  return block.select?.items ?? analysis.writes.find((write) => write.block === block)?.node.returning ?? [];
}

/** The names that may mean a masked column of the table itself. */
function namesOf(rewriter: Rewriter, ref: TableRef): ColumnNode[] {
  return [...rewriter.analysis.meanings].flatMap(([node, { relations, outputs }]) =>
    node.kind === 'column' &&
    relations.some((relation) => relation.ref === ref) &&
    outputs.some(
      ({ flows, item }) => !item && flows.some((flow) => flow.ref === ref && rewriter.isMasked(ref, flow.column)),
    )
      ? [node]
      : [],
  );
}

/** Each `*` that reads the table, with all that it reads. */
function starsOf(rewriter: Rewriter, ref: TableRef): (readonly [Span, readonly Relation[], Block])[] {
  const { analysis, engine } = rewriter;
  return analysis.blocks.flatMap((block) =>
    itemsOf(rewriter, block).flatMap(({ expression }) => {
      if (expression.kind !== 'star') return [];
      const isAlone = !block.select && engine.syntax.features.has('unaliased-returning');
      const relations =
        analysis.meanings.get(expression)?.relations ?? block.relations.slice(0, isAlone ? 1 : undefined);
      return relations.some((relation) => relation.ref === ref) ? [[expression, relations, block] as const] : [];
    }),
  );
}

/** Why some use of a masked column could not be replaced. */
export function obstacleTo(rewriter: Rewriter, ref: TableRef): Obstacle | undefined {
  const { analysis, catalog } = rewriter;
  const [names, stars] = [namesOf(rewriter, ref), starsOf(rewriter, ref)];
  if (ref.wholeRow || ref.node.columnAliases) return { what: 'a whole row', at: ref.node, advice: 'List the columns.' };
  const joined = analysis.joinColumns.find(
    ({ join, outputs }) =>
      outputs.some(({ flows }) => flows.some((flow) => flow.ref === ref && rewriter.isMasked(ref, flow.column))) ||
      stars.some(([, relations]) => relations.length > 1 && ref.block.joins.includes(join)),
  );
  if (joined) return { what: 'this join', at: joined.join, advice: 'Join with "on".' };
  const unnamed = stars.find(([, relations]) => relations.some(({ name }) => name === undefined));
  if (unnamed) return { what: '"*"', at: unnamed[0], advice: 'Give each table an alias.' };
  const having = ref.block.select?.having.condition;
  const unclear = names.find(
    (node) => !sameColumn(analysis.sites.get(node)?.output) || (having && isWithin(node, having)),
  );
  if (unclear) return { what: 'this name', at: unclear, advice: 'Name the column with its table, outside "having".' };
  // The mask's own names would mean that other table.
  const own = catalog.naming.column(rewriter.placement(ref).name);
  const isShadowed = (node: Span) =>
    analysis.blocks.some(
      (block) =>
        block !== ref.block &&
        block.select &&
        isWithin(node, block.select) &&
        !isWithin(ref.node, block.select) &&
        block.relations.some(({ name }) => name !== undefined && catalog.naming.column(name) === own),
    );
  const shadowed = [...names, ...stars.map(([star]) => star)].find(isShadowed);
  if (shadowed) return { what: 'this name', at: shadowed, advice: 'Give each table an alias of its own.' };
  const late = names.find((node) => followsAssignment(rewriter, ref, node));
  return (
    late && {
      what: 'this name',
      at: late,
      advice: 'The "set" has by then changed what its mask reads. Put this assignment first.',
    }
  );
}

function followsAssignment(rewriter: Rewriter, ref: TableRef, name: ColumnNode): boolean {
  const { analysis, catalog, engine } = rewriter;
  const node = analysis.writes.find(({ block }) => block === ref.block)?.node;
  const column = sameColumn(analysis.sites.get(name)?.output)?.column;
  if (!node || !column || !engine.capabilities.has('sequential-assignments')) return false;
  const assignments = node.kind === 'insert' ? (node.merge?.assignments ?? []) : node.assignments;
  const position = assignments.findIndex(({ value }) => isWithin(name, value));
  const read = [column, ...columnsReadBy(rewriter.masks.get(ref)?.get(column) ?? [])];
  return assignments
    .slice(0, Math.max(0, position))
    .flatMap(({ targets }) => targets.flatMap(({ path }) => catalog.column(ref.table, path.at(-1)?.text ?? '') ?? []))
    .some((assigned) => read.some((each) => each === assigned || each.computed));
}

/** A column as this user gets it, at a place in the statement. */
export function valueAt(rewriter: Rewriter, ref: TableRef, column: Column, inResult: boolean): Part[] {
  const { engine, analysis } = rewriter;
  const { name } = ref.table;
  const isUnaliased = inResult && !ref.block.select && engine.syntax.features.has('unaliased-returning');
  const placement = {
    ...(isUnaliased ? { name, qualifier: engine.quote(name) } : rewriter.placement(ref)),
    fewRows: !ref.block.select,
  };
  const compared = analysis.uses.some((use) => use.ref === ref && use.column === column && use.role !== 'select');
  const [witness] = mayBeEmpty(ref, analysis) ? witnessesOf(ref.table, rewriter.catalog) : [];
  const text = (filter: Parameters<typeof render>[0]) => render(filter, placement, engine);
  return maskedValue(
    column,
    rewriter.masks.get(ref) ?? new Map(),
    { qualifier: placement.qualifier, text, compared, witness },
    engine,
  );
}

export function substitute(rewriter: Rewriter, refs: readonly TableRef[]): void {
  const { analysis, edits, engine } = rewriter;
  const isInResult = (ref: TableRef, node: Span) => itemsOf(rewriter, ref.block).some((item) => isWithin(node, item));
  const items = analysis.blocks.flatMap((block) => itemsOf(rewriter, block));
  for (const ref of refs) {
    for (const node of namesOf(rewriter, ref)) {
      const column = sameColumn(analysis.sites.get(node)?.output)?.column;
      if (!column) throw new RangeError('A masked column has no site.');
      if (isAggregatedAsStored(rewriter, ref, node, column)) continue;
      const value = valueAt(rewriter, ref, column, isInResult(ref, node));
      const item = items.find(({ expression, alias }) => expression === node && !alias);
      const label = engine.quote(analysis.outputs.find((output) => item && output.item === item)?.name ?? column.name);
      // PostgreSQL names a cast or a `case` after the column in it, and a subquery keeps that name.
      const isNamed = !engine.syntax.features.has('labels-from-text');
      edits.replace(node, isNamed ? sql` (select ${value} as ${label}) ` : sql` (${value}) `);
      if (item && !isNamed) edits.insert(item.end, Rank.Label, [` as ${label} `]);
      rewriter.substituted.push(node);
    }
  }
  const listOf = ({ ref, name = '' }: Relation, star: Span): Part[][] =>
    ref && refs.includes(ref)
      ? visibleColumns(ref.table).map(
          (column) => sql`${valueAt(rewriter, ref, column, isInResult(ref, star))} as ${engine.quote(column.name)}`,
        )
      : [[`${engine.quote(name)}.*`]];
  for (const [star, relations] of new Map(
    refs.flatMap((ref) => starsOf(rewriter, ref)).map(([star, read]) => [star, read]),
  ))
    edits.replace(
      star,
      sql` ${joinParts(
        relations.flatMap((relation) => listOf(relation, star)),
        ', ',
      )} `,
    );
}

/** Whether this name is the argument of an aggregate for which every mask on its column is lifted. */
export function isAggregatedAsStored(rewriter: Rewriter, ref: TableRef, node: Span, column: Column): boolean {
  const masks = rewriter.masks.get(ref)?.get(column);
  return (
    masks?.every(({ aggregated }) => aggregated) === true &&
    !ref.starred &&
    ref.block.aggregates.some(({ call, subject }) => subject !== undefined && call.args[0] === node)
  );
}
