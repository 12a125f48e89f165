import { type Naming, type Table, visibleColumns } from '../catalog/table';
import type { Registry } from './policy';

/** Whether a schema is one of those that the file's `schemas` declares to be copies of one layout. */
export function isDeclared({ schemas }: Registry, { naming }: { readonly naming: Naming }, schema: string): boolean {
  return schemas.some((pattern) => {
    const pieces = naming.table(pattern).split('*');
    return new RegExp(`^${pieces.map((piece) => piece.replace(/\W/g, '\\$&')).join('.*')}$`, 's').test(
      naming.table(schema),
    );
  });
}

/** Whether a table has the name and the columns of another. Copies drift, so one may have more, or lack a few. */
export function isCopy(table: Table, original: Table, naming: Naming): boolean {
  if (table === original || naming.table(table.name) !== naming.table(original.name)) return false;
  const [own, theirs] = [table, original].map((each) =>
    visibleColumns(each).map(({ name }) => naming.column(name)),
  ) as [string[], string[]];
  const shared = theirs.filter((name) => own.includes(name)).length;
  return shared === theirs.length || (shared === own.length && 2 * shared > theirs.length);
}
