import type { Row } from '../catalog/reader';
import type { ForeignKey } from '../catalog/table';
import type { Definition } from './dialect';

/** Helpers for the rows that catalog queries return. */

export function placeholders(values: readonly unknown[]): string {
  return values.map(() => '?').join(', ');
}

/** Groups catalog rows, in the order in which their keys first appear. */
export function groupRows(rows: readonly Row[], ...columns: string[]): Map<string, [Row, ...Row[]]> {
  const groups = new Map<string, [Row, ...Row[]]>();
  for (const row of rows) {
    const key = keyOf(row, ...columns);
    const group = groups.get(key);
    if (group) group.push(row);
    else groups.set(key, [row]);
  }
  return groups;
}

export function keyOf(row: Row, ...columns: string[]): string {
  return columns.map((column) => String(row[column])).join('\0');
}

export function toDefinitions(rows: readonly Row[]): Definition[] {
  return rows.map((row) => ({
    name: keyOf(row, 'name'),
    text: row.body ? keyOf(row, 'body') : '',
    seesWrites: Number(row.sees) === 1,
  }));
}

/** There is a row for each column of each key. */
export function toForeignKeys(rows: readonly Row[]): ForeignKey[] {
  return [...groupRows(rows, 'name').values()].map((parts) => ({
    schema: keyOf(parts[0], 'home'),
    table: keyOf(parts[0], 'parent'),
    columns: parts.map((part) => keyOf(part, 'col')),
    targets: parts.flatMap((part) => (part.target === null ? [] : [keyOf(part, 'target')])),
  }));
}
