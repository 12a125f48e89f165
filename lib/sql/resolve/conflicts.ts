import { type Column, visibleColumns } from '../../catalog/table';
import type { Written } from '../analysis';
import { type Expression, lastName, partsOf, type WriteNode } from '../tree';
import type { Resolver } from './resolver';

/** Whether a write may delete the rows that stand in the way of its own. */
export function displaces(node: WriteNode, { ref, columns }: Written): boolean {
  if (node.kind === 'delete' || (node.conflicts !== 'replace' && !(ref.table.replaces && node.conflicts === 'fail')))
    return false;
  return (
    node.kind === 'insert' ||
    ref.table.keys.some((key) => !key.plain || columns.some((column) => key.columns.includes(column.name)))
  );
}

/** The columns that a write compares with those of stored rows, to find the one that it merges into or replaces. */
export function conflictColumnsOf({ catalog }: Resolver, node: WriteNode, written: Written): Column[] {
  const { table } = written.ref;
  const named = (expression: Expression): Column[] =>
    expression.kind === 'column'
      ? [catalog.column(table, lastName(expression.path).text) ?? []].flat()
      : partsOf(expression).flatMap(named);
  const targeted = node.kind === 'insert' ? node.arbiters.flatMap(named) : [];
  const merges = node.kind === 'insert' && node.merge !== undefined && node.arbiters.length === 0;
  if (!merges && !displaces(node, written)) return targeted;

  // Without a target it can be any unique key, but for one in which the new row holds NULL or a number of its own.
  const isUnset = (column: Column) =>
    node.kind === 'insert' &&
    !table.triggers &&
    !written.columns.includes(column) &&
    !column.computed &&
    (column.autoIncrement || (column.nullable && !column.defaulted));
  const implied = table.keys.flatMap((key) => {
    if (key.computed) return visibleColumns(table);
    const columns = key.columns.flatMap((name) => catalog.column(table, name) ?? []);
    return columns.some(isUnset) ? [] : columns;
  });
  return [...targeted, ...implied];
}
