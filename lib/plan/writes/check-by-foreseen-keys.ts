import { displaces } from '../../sql/resolve/conflicts';
import type { Rewriter } from '../rewriter';
import { Template } from '../template';
import { uncheckable } from './denials';
import { logMerges, type MergeLog } from './merge';
import { type NewRows, planNewRows } from './new-rows';
import { planReplace, type Replace } from './replace';
import { StoredRows } from './stored-rows';
import type { TargetRules } from './target-rules';

export interface CheckByForeseenKeys {
  readonly method: 'foreseen keys';
  readonly stored: StoredRows;
  readonly insert: Template;
  readonly newRows: NewRows;
  /** It may leave out some of its rows. */
  readonly ignores: boolean;
  readonly log?: MergeLog;
  readonly replace?: Replace;
}

/**
 * Checks an insert on a server without `returning`. A merge logs the rows that it meets. The new rows are sought under the
 * keys that the statement gives and the numbers that the engine does: if as many are found as were inserted, all have been seen.
 */
export function planCheckByForeseenKeys(rewriter: Rewriter, rules: TargetRules): CheckByForeseenKeys {
  const { node } = rules.write;
  const stored = new StoredRows(rewriter, rules);
  const newRows = planNewRows(rewriter, rules, stored);
  const merge = node.kind === 'insert' ? node.merge : undefined;
  const ignores = node.conflicts === 'ignore';
  if (merge && (ignores || newRows.listed === undefined)) {
    throw uncheckable(
      rules.ref.table,
      'this server has no "insert … returning" to tell how many rows were new. Merge a list of values, without "ignore".',
    );
  }
  const edits = rewriter.edits.copy();
  const log = merge && logMerges(rewriter, edits, rules, merge, stored);
  const replace = displaces(node, rules.main.written) ? planReplace(rewriter, edits, rules, stored) : undefined;
  const insert = new Template(edits.render(), rewriter.engine);
  return { method: 'foreseen keys', stored, insert, newRows, ignores, log, replace };
}
