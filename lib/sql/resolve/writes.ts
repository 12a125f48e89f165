import { type Column, visibleColumns } from '../../catalog/table';
import { didYouMean } from '../../common/suggest';
import type { Block, Body, Relation, TableRef, Written } from '../analysis';
import { UnknownName, Unsupported } from '../refusal';
import {
  type Assignment,
  type ChangeNode,
  contains,
  type Cte,
  type Expression,
  type InsertNode,
  isOperation,
  lastName,
  type Name,
  type QueryBody,
  type WriteNode,
} from '../tree';
import { conflictColumnsOf } from './conflicts';
import { type Position, visit, visitExposed } from './expressions';
import { FromResolver, NOTHING, type Offer } from './from';
import { dotted, relationsNamed } from './names';
import { resolveItems, resolveQuery, resolveWith } from './queries';
import { emptyBody, type Resolver, type Scope, type Surroundings } from './resolver';

export function resolveWrite(resolver: Resolver, node: WriteNode, outer: Surroundings, body: Body, cte?: Cte): void {
  resolver.deeper(() => {
    const around = resolveWith(resolver, node.with, outer);
    const block = resolver.block({ where: node.kind === 'insert' ? undefined : node.where });
    const { offer, ...parts } =
      node.kind === 'insert'
        ? resolveInsert(resolver, node, block, around)
        : resolveChange(resolver, node, block, around);
    const conflictColumns = parts.targets.flatMap((target) => conflictColumnsOf(resolver, node, target));
    resolver.analysis.writes.push({ node, block, cte: cte && { node: cte, body }, conflictColumns, ...parts });

    // SQLite's `returning` sees the written table alone, and under its own name.
    const [first] = offer.relations;
    const own =
      resolver.has('unaliased-returning') && first?.ref ? { ...first, name: first.ref.table.name } : undefined;
    const visible = own ? { ...NOTHING, relations: [own], star: own.all } : offer;
    const at: Position = {
      ...around,
      role: 'select',
      scope: { parent: around.scope, block, relations: visible.relations, merged: visible.merged },
    };
    body.outputs = resolveItems(resolver, node.returning ?? [], visible, at, 'scalar');
    if (cte) for (const output of body.outputs) resolver.touch(output, 'copy');
    else body.block = block;
  });
}

function storedRef(relation: Relation | undefined, at: number): TableRef {
  if (!relation?.ref) throw new Unsupported('a write to something other than a table', at);
  return relation.ref;
}

function writtenColumn(resolver: Resolver, { table }: TableRef, name: Name): Column {
  const column = resolver.catalog.column(table, name.text);
  if (column?.wholeRow) throw new Unsupported('a command to a full-text table', name.start);
  if (column) return column;
  const suggestion = didYouMean(
    name.text,
    visibleColumns(table).map((each) => each.name),
  );
  throw new UnknownName(`the column "${table.name}.${name.text}"`, name.start, suggestion);
}

function resolveInsert(resolver: Resolver, node: InsertNode, block: Block, around: Surroundings) {
  const from = new FromResolver(resolver, block, around);
  const offer = from.resolve(node.table, undefined, true);
  const [relation] = offer.relations;
  const ref = storedRef(relation, node.start);
  const columns = node.columns?.map((name) => writtenColumn(resolver, ref, name)) ?? visibleColumns(ref.table);
  if (!node.columns) resolver.analysis.openings.push([ref.table, 'insert']);
  const scope: Scope = { parent: around.scope, block, relations: offer.relations };

  if (node.source) {
    const body = emptyBody();
    resolveQuery(resolver, node.source, around, node.source.body.kind === 'values' ? 'result' : 'scalar', body);
    for (const output of body.outputs) resolver.touch(output, 'copy');
  }
  // These only choose an index, and are never evaluated on a row.
  const subquery = node.arbiters.find((arbiter) => contains(arbiter, (part) => part.kind === 'subquery'));
  if (subquery) throw new Unsupported('a subquery in a conflict target', subquery.start);

  let merge: Written | undefined;
  if (node.merge && relation) {
    const all = () => relation.all().map(({ name }) => ({ name, flows: [] }));
    const find = (name: string) => relation.find(name).map(() => ({ name, flows: [] }));
    const excluded: Relation[] = node.merge.where ? [{ name: 'excluded', block, optional: false, all, find }] : [];
    const at: Position = {
      ...around,
      scope: { ...scope, relations: [relation, ...excluded] },
      role: 'copy',
      merging: !node.merge.where,
    };
    [merge] = resolveAssignments(resolver, node.merge.assignments, [relation], at);
    if (node.merge.where?.condition) visit(resolver, node.merge.where.condition, { ...at, role: 'filter' });
  }
  return { offer, merge, targets: [{ ref, columns, rows: node.source ? rowsOf(node.source) : [[]] }] };
}

/** What each row of an insert's source holds, where the text says so. */
function rowsOf(source: QueryBody): Expression[][] | undefined {
  switch (source.kind) {
    case 'values':
      return source.rows.map((row) => [...row]);
    case 'query':
      return rowsOf(source.body);
    case 'select': {
      const row = source.items.map((item) => item.expression);
      return source.rollup || source.groupBy.length > 0 || row.some((cell) => cell.kind === 'star') ? undefined : [row];
    }
    case 'compound': {
      const branches = source.branches.map(rowsOf);
      return branches.every((rows) => rows !== undefined) ? branches.flat() : undefined;
    }
  }
}

function resolveChange(resolver: Resolver, node: ChangeNode, block: Block, around: Surroundings) {
  const from = new FromResolver(resolver, block, around);
  const main = from.resolve(node.tables, undefined, !resolver.has('multi-table-writes'));
  const extra = node.extra ? from.resolve(node.extra) : NOTHING;
  const offer: Offer = {
    relations: [...main.relations, ...extra.relations],
    merged: new Map([...main.merged, ...extra.merged]),
    star: () => [...main.star(), ...extra.star()],
  };
  const scope: Scope = { parent: around.scope, block, relations: offer.relations, merged: offer.merged };
  const at: Position = { ...around, scope, role: 'filter' };
  from.finish(scope);
  if (node.where.condition) visitExposed(resolver, node.where.condition, at);
  for (const term of node.orderBy) {
    visitExposed(resolver, term, { ...at, role: 'sort' });
    resolver.analysis.sortKeys.add(term);
  }
  for (const limit of node.limits) visit(resolver, limit, { ...at, role: 'expression' });
  if (node.kind === 'update') {
    return { offer, targets: resolveAssignments(resolver, node.assignments, main.relations, { ...at, role: 'copy' }) };
  }
  const victims = node.victims?.map(({ path, start }) => {
    const [relation, twin] = relationsNamed(resolver, scope, path);
    return storedRef(twin ? undefined : relation, start);
  });
  if (!victims && main.relations.length > 1) throw new Unsupported('a delete from several tables', node.start);
  const refs = victims ?? [storedRef(main.relations[0], node.start)];
  return { offer, targets: refs.map((ref) => ({ ref, columns: visibleColumns(ref.table) })) };
}

function resolveAssignments(
  resolver: Resolver,
  assignments: readonly Assignment[],
  candidates: readonly Relation[],
  at: Position,
): Written[] {
  const byTable = new Map<TableRef, Map<Column, Expression | undefined>>();
  for (const { targets, value } of assignments) {
    visit(resolver, value, at);
    for (const [index, { path, start }] of targets.entries()) {
      const name = lastName(path);
      if (path.length > 1 && !resolver.has('multi-table-writes')) {
        throw new Unsupported(`a write to "${dotted(path)}"`, start, 'Name the column without its table.');
      }
      const named =
        path.length > 1
          ? relationsNamed(resolver, { ...at.scope, relations: candidates }, path.slice(0, -1))
          : candidates;
      const owners = named.length > 1 ? named.filter((relation) => relation.find(name.text).length > 0) : named;
      if (owners.length === 0) throw new UnknownName(`the column "${dotted(path)}"`, start, '');
      if (owners.length > 1)
        throw new Unsupported(`a write to the ambiguous column "${dotted(path)}"`, start, 'Name its table.');
      const ref = storedRef(owners[0], start);
      const values = byTable.get(ref) ?? new Map<Column, Expression | undefined>();
      const column = writtenColumn(resolver, ref, name);
      const cell = targets.length === 1 ? value : isOperation(value, '()') ? value.operands[index] : undefined;
      // Engines differ on which of two assignments to one column counts.
      byTable.set(ref, values.set(column, values.has(column) ? undefined : cell));
    }
  }
  return [...byTable].map(([ref, values]) => ({ ref, columns: [...values.keys()], rows: [[...values.values()]] }));
}
