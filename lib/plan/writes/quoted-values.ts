import { visibleColumns } from '../../catalog/catalog';
import type { Ruling } from '../selection';

/** What an engine's constraint error could quote of a changed row that the user may not see. */
export interface Unquotable {
  readonly rows: boolean;
  readonly keys: boolean;
}

export function unquotable({ writes, mayShow }: Ruling): Unquotable {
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

/** PostgreSQL prints the whole row that breaks a check or not-null constraint, and both servers print all of a duplicate key. */
export function withholdValues(error: Error, { rows, keys }: Unquotable): void {
  const fields = error as Error & { code?: unknown; detail?: unknown; sqlMessage?: string };
  const code = String(fields.code);
  if ((rows && /^23(502|514)$/.test(code)) || (keys && /^23(503|505|P01)$/.test(code))) fields.detail = undefined;
  if (!keys || code !== 'ER_DUP_ENTRY' || fields.sqlMessage === undefined) return;
  const [told, key] = [fields.sqlMessage, /'[^']*'$/.exec(fields.sqlMessage)?.[0] ?? ''];
  const without = (text: string) => text.replace(told, () => `Duplicate entry '…' for key ${key}`);
  Object.assign(error, {
    message: without(error.message),
    stack: without(error.stack ?? ''),
    sqlMessage: without(told),
  });
}
