import type { Written } from '../../sql/analysis';
import { type Expression, lastName } from '../../sql/tree';
import type { Channel } from '../../run/connection';
import type { Rewriter } from '../rewriter';
import { displaces } from '../selection';
import type { Values } from '../template';
import { verifyByForeseenKeys } from './by-foreseen-keys';
import { verifyByKeys } from './by-keys';
import { verifyByReturning, verifyInsideCte } from './by-returning';
import { verifyLockedUpdate } from './locked-update';
import { guardMerge } from './merge';
import { bindingIndexes, type Proof, prove } from './proof';
import {
  Denials,
  denied,
  failedCheck,
  type PathRules,
  type TargetRules,
  uncheckable,
  type Verifier,
  wasFilter,
} from './rules';
import { indirectReads } from './self-reference';

export interface WritePlan {
  readonly denials: Denials;
  /** The statement fails itself to deny a row. */
  readonly raises: boolean;
  /** Undefined if these values settle every check, so that the statement can run alone. */
  readonly verifier: (values: Values) => Verifier | undefined;
  /** To be called before a write that raises or has a verifier. */
  readonly vet: (channel: Channel) => Promise<void>;
  /** Refuses the write if it could not be undone. */
  readonly requireRollback: () => void;
}

/** Adds a write's guards to the statement. The returned function completes the plan, once the rewriter has finished. */
export function planWrites(rewriter: Rewriter, targets: readonly TargetRules[]): () => WritePlan {
  const { engine } = rewriter;
  const denials = new Denials(engine);
  const requireRollback = (): void => {
    for (const rules of targets) {
      const storage = rules.ref.table.nonTransactional;
      if (storage !== undefined)
        throw uncheckable(
          rules,
          `its storage (${storage}) cannot roll back a row that fails. Use a transactional table, such as InnoDB.`,
        );
    }
  };
  let raises = false;
  for (const rules of targets) {
    const { node } = rules.write;
    const restricted = rules.conflict && rules.conflict.filters.length + rules.conflict.checks.length > 0;
    if (
      restricted &&
      displaces(rules.write, rules.main.written) &&
      (node.kind !== 'insert' || node.merge || node.arbiters.length > 0)
    ) {
      throw uncheckable(
        rules,
        'it deletes whatever rows stand in its way. Use "or abort", or a table without "on conflict replace".',
      );
    }
    if (node.kind !== 'insert' || !node.merge || !rules.conflict?.filters.length) continue;
    if (node.conflicts === 'ignore')
      throw uncheckable(rules, '"ignore" would hide the refusal of a merge. Use one or the other.');
    guardMerge(rewriter, rules, node.merge, denials);
    raises = true;
  }
  if (raises) requireRollback();

  return () => {
    const indexes = bindingIndexes(rewriter.reading.parsed.parameters);
    const top: { rules: TargetRules; proofs: Proof[]; verifier?: Verifier }[] = [];
    for (const rules of targets) {
      const proofs = proofsOf(rewriter, rules, indexes);
      if (proofs.length > 0 && rules.write.cte) {
        verifyInsideCte(rewriter, rules, denials);
        raises = true;
      } else if (proofs.length > 0) top.push({ rules, proofs });
    }
    const verifier = (values: Values): Verifier | undefined => {
      const [open, second] = top.filter(({ proofs }) => proofs.filter((proof) => proof(values) !== true).length > 0);
      if (!open) return undefined;
      if (second)
        throw uncheckable(second.rules, 'it needs checks on two tables. Update them one at a time, in a transaction.');
      requireRollback();
      return (open.verifier ??= verifierFor(rewriter, open.rules, denials));
    };
    const steps = targets.flatMap((rules) => indirectReads(rules, engine) ?? []);
    const vet = async (channel: Channel): Promise<void> => {
      for (const step of steps) await step(channel);
    };
    return { denials, raises, verifier, vet, requireRollback };
  };
}

function verifierFor(rewriter: Rewriter, rules: TargetRules, denials: Denials): Verifier {
  const { capabilities } = rewriter.engine;
  const { node } = rules.write;
  if (capabilities.has('snapshot-returning')) return verifyByReturning(rewriter, rules, denials);
  if (node.kind !== 'insert' && !capabilities.has('update-returning'))
    return verifyLockedUpdate(rewriter, rules, node, denials);
  return (capabilities.has('insert-returning') ? verifyByKeys : verifyByForeseenKeys)(rewriter, rules, denials);
}

/** What has to be shown of the written rows: that they pass their checks, and that `returning` may show them. */
function proofsOf(rewriter: Rewriter, rules: TargetRules, indexes: ReadonlyMap<number, number>): Proof[] {
  const { write, ref, main, conflict, visible } = rules;
  const { node } = write;
  const { capabilities } = rewriter.engine;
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
      const proof = prove(check, { written, indexes, exact }, held && wasFilter(check, path));
      if (!certain || index >= path.checks.length) return proof;
      // Denied before it is sent, the row cannot run into a constraint first, nor probe a unique key.
      return (values) => {
        const verdict = proof(values);
        if (verdict === false) throw denied(...failedCheck(check, ref));
        return verdict;
      };
    });
  };
  const proofs = along(main, main.written, node.kind === 'update');
  if (!conflict) return proofs;
  if (!displaces(write, main.written))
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
