import type { Written } from '../../sql/analysis';
import { displaces } from '../../sql/resolve/conflicts';
import { type Expression, lastName } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { denied, failedCheck } from './denials';
import { type Proof, prove } from './proof';
import { type PathRules, type TargetRules, wasFilter } from './target-rules';

/** What has to be shown of the written rows: that they pass their checks, and that `returning` may show them. */
export function requiredProofs(rewriter: Rewriter, rules: TargetRules, indexes: ReadonlyMap<number, number>): Proof[] {
  const { write, ref, main, conflict, visible } = rules;
  const { node } = write;
  const { engine } = rewriter;
  const { capabilities } = engine;
  if (node.kind === 'delete') return [];
  // `ignore` has MySQL cut a value to size, and so do the later rows of a table that cannot roll back.
  const lenient =
    (node.conflicts === 'ignore' && !capabilities.has('single-writer')) ||
    (ref.table.nonTransactional !== undefined && main.written.rows?.length !== 1);
  const exact = capabilities.has('exact-storage') && !lenient;
  // Any other write may turn out to touch no row.
  const certain = node.kind === 'insert' && !conflict && rewriter.analysis.blocks.every(({ select }) => !select?.from);
  const along = (path: PathRules, written: Written, held: boolean): Proof[] => {
    return [...path.checks, ...visible].map((check, index): Proof => {
      const proof = prove(check, { written, indexes, exact, engine }, held && wasFilter(check, path));
      if (!certain || index >= path.checks.length) return proof;
      // Denied before it is sent, the row cannot run into a constraint first, nor probe a unique key.
      return (values) => {
        const verdict = proof(values);
        if (verdict === false) throw denied(failedCheck(check, ref.table));
        return verdict;
      };
    });
  };
  const proofs = along(main, main.written, node.kind === 'update');
  if (!conflict) return proofs;
  if (!displaces(node, main.written))
    return [...proofs, ...along(conflict, proposed(rewriter, conflict.written, main.written), true)];
  return conflict.filters.length + conflict.checks.length > 0 ? [() => undefined] : proofs;
}

/** A merge's assignments for each proposed row, with `excluded.c` and `values(c)` spelled out. */
function proposed({ analysis: { sites } }: Rewriter, merge: Written, insert: Written): Written {
  const sourceOf = (cell: Expression | undefined): number => {
    const [argument] = cell?.kind === 'call' && lastName(cell.path).text === 'values' ? cell.args : [];
    const excluded =
      cell?.kind === 'column' &&
      cell.path.length === 2 &&
      sites.get(cell)?.relation?.name === 'excluded' &&
      !sites.get(cell)?.relation?.ref;
    const column = excluded ? cell : argument;
    return column?.kind === 'column' ? insert.columns.findIndex(({ name }) => name === lastName(column.path).text) : -1;
  };
  const cells = merge.rows?.[0] ?? [];
  // A value that comes by way of another column has been converted to that column's type.
  const sources = cells.map((cell, index) =>
    insert.columns[sourceOf(cell)] === merge.columns[index] ? sourceOf(cell) : -1,
  );
  return { ...merge, rows: insert.rows?.map((row) => cells.map((cell, index) => row[sources[index] ?? -1] ?? cell)) };
}
