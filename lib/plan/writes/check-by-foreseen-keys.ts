import type { Rewriter } from '../rewriter';
import { joinParts, sql, Template } from '../template';
import { uncheckable } from './denials';
import { StoredRows } from './stored-rows';
import type { TargetRules } from './target-rules';

export interface CheckByForeseenKeys {
  readonly method: 'foreseen keys';
  readonly stored: StoredRows;
  readonly insert: Template;
  /** Selects the keys that the statement gives. Missing if the engine numbers the rows. */
  readonly givenKeys?: Template;
}

/**
 * Checks an insert on a server without `returning`. The keys of its rows are those that it gives, or the consecutive
 * numbers that MySQL gives a list of values. If as many new rows are found under them as were inserted, all have been seen.
 */
export function planCheckByForeseenKeys(rewriter: Rewriter, rules: TargetRules): CheckByForeseenKeys {
  const { engine } = rewriter;
  const { write, main } = rules;
  const { node } = write;
  const stored = new StoredRows(rewriter, rules);
  const rows =
    node.kind === 'insert' && !rules.conflict && node.source?.body.kind === 'values' ? main.written.rows : undefined;
  const cells = rows?.map((row) =>
    stored.key.map((column) => {
      const cell = row[main.written.columns.indexOf(column)];
      return cell?.kind === 'value' && cell.text === 'default' ? undefined : cell;
    }),
  );
  const given = cells?.every((key) => key.every((cell) => cell?.kind === 'value'));
  const numbered =
    stored.key.length === 1 &&
    stored.key[0]?.autoIncrement &&
    node.conflicts === 'fail' &&
    cells?.every(([cell]) => !cell);
  if (!cells || !(given || numbered)) {
    throw uncheckable(
      rules.ref.table,
      'this server has no "insert … returning" to tell which rows were stored. Insert a list of values, with every key given or every key left to auto-increment.',
    );
  }
  const selects = cells.map(
    (key) => sql`select ${stored.literalFor(key.map((cell) => (cell ? rewriter.untouched.render(cell) : [])))} as k`,
  );
  return {
    method: 'foreseen keys',
    stored,
    insert: new Template(rewriter.edits.render(), engine),
    givenKeys: given ? new Template(sql`${joinParts(selects, ' union all ')}${engine.allRows}`, engine) : undefined,
  };
}
