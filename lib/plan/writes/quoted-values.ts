import { visibleColumns } from '../../catalog/table';
import type { StatementSelection } from '../selection';

/** What an engine's constraint error could quote of a changed row that the user may not see. */
export interface Unquotable {
  readonly rows: boolean;
  readonly keys: boolean;
}

export function unquotable({ writes, mayShow }: StatementSelection): Unquotable {
  const changes = writes.filter(({ action }) => action !== 'insert');
  return {
    rows: changes.some(({ use: { table } }) => !mayShow(table, visibleColumns(table))),
    keys: changes.some(({ action, use: { table, columns } }) =>
      table.keys.some((key) => {
        const members = visibleColumns(table).filter((column) => !key.plain || key.columns.includes(column.name));
        const others = members.filter((column) => !columns.has(column));
        return action === 'update' && others.length > 0 && others.length < members.length && !mayShow(table, others);
      }),
    ),
  };
}
