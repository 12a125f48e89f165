import { mentions } from '../../dialects/dialect';
import type { Expression, Query, QueryBody, SelectItem, SelectNode } from '../../sql/tree';
import type { AnalysedStatement } from '../analysed-statement';

/** Which changes to the source of an insert leave it the same rows. */

/** The values of one row of `values`, or of one select. */
export interface SourceRow {
  readonly cells: readonly (Expression | SelectItem)[];
  readonly select?: SelectNode;
}

export function expressionOf(cell: Expression | SelectItem): Expression {
  return 'expression' in cell ? cell.expression : cell;
}

export function rowsOf(body: QueryBody): SourceRow[] {
  if (body.kind === 'values') return body.rows.map((cells) => ({ cells }));
  if (body.kind === 'select') return [{ cells: body.items, select: body }];
  return body.kind === 'query' ? rowsOf(body.body) : body.branches.flatMap(rowsOf);
}

/** Whether it compares whole rows, as `distinct` and every set operation but `union all` do. */
export function comparesRows(body: QueryBody, text: string): boolean {
  if (body.kind === 'values') return false;
  if (body.kind === 'select') return body.distinct;
  if (body.kind === 'query') return comparesRows(body.body, text);
  const joints = body.branches.slice(1).map(({ start }, index) => text.slice(body.branches[index]?.end, start));
  return (
    joints.some((joint) => !/^[\s)]*union\s+all[\s(]*$/i.test(joint)) ||
    body.branches.some((branch) => comparesRows(branch, text))
  );
}

/** Whether the value at this position can be found in the text, and no other clause depends on it. */
export function isReplaceable(source: Query, position: number, { analysis, parsed }: AnalysedStatement): boolean {
  const rows = rowsOf(source);
  const hasOrdinals = analysis.bodies.get(source)?.branches.some((block) => block?.ordinals);
  if (comparesRows(source, parsed.sql) || hasOrdinals || (rows.length > 1 && source.orderBy.length > 0)) return false;
  return rows.every(({ cells, select }) => {
    if (cells.some((cell) => expressionOf(cell).kind === 'star')) return false;
    const item = select?.items[position];
    if (!select || !item) return true;
    // Without an alias a column loses its name, by which `having`, and in a join `order by`, may know it.
    const isSortedBy = select.from?.kind === 'join' && item.expression.kind === 'column' && source.orderBy.length > 0;
    if (!item.alias) return !select.having.condition && !isSortedBy;
    const { start, end } = rows.length > 1 && !select.from ? select : source;
    return !mentions(`${parsed.sql.slice(start, item.start)} ${parsed.sql.slice(item.end, end)}`, item.alias.text);
  });
}
