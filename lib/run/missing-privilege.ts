import { unique } from '../common/collections';
import { printable } from '../common/errors';
import { isError } from '../common/kinds';
import { mentions } from '../dialects/dialect';
import type { Execution, Refusal } from './execution';

/** How each server says that a table or column may not be read. PostgreSQL does not say which privilege it misses. */
function isReadDenied({ code, sqlMessage }: { code?: unknown; sqlMessage?: unknown }): boolean {
  const isMysql = code === 'ER_TABLEACCESS_DENIED_ERROR' || code === 'ER_COLUMNACCESS_DENIED_ERROR';
  return isMysql ? /\bSELECT\b/.test(String(sqlMessage)) : code === '42501';
}

/** The error quotes the application's own statement, which may need no such privilege. This adds what the policies need. */
export function explainMissingPrivilege(outcome: Execution | Refusal | undefined, error: unknown): void {
  if (!outcome?.plan || !isError(error) || !isReadDenied(error as { code?: unknown })) return;
  const { plan, selected, values } = outcome;
  const before = error.message;
  const told = before.slice(before.lastIndexOf(' - ') + 1);
  const checked = plan.write?.checkFor(values)?.method;
  const readBack =
    checked && checked !== 'values'
      ? selected.analysed.analysis.writes.flatMap(({ targets }) => targets.map(({ ref }) => ref.table))
      : [];
  const needs = unique([...readBack, ...plan.policyReads.map(({ table }) => table)])
    .filter(({ name }) => mentions(told, name))
    .map((table) => {
      if (readBack.includes(table)) return `SELECT on ${table.name}, to check the rows that it writes`;
      const columns = plan.policyReads.filter((read) => read.table === table).map(({ column }) => column.name);
      return `SELECT (${unique(columns).join(', ')}) on ${table.name}`;
    });
  if (needs.length === 0) return;
  const advice = printable(`Under its policies, this statement also needs ${needs.join(', and ')}.`);
  error.message = `${before}. ${advice}`;
  error.stack = error.stack?.replace(before, () => error.message);
}
