import type { Column } from '../../catalog/table';
import { displaces } from '../../sql/resolve/conflicts';
import { contains, lastName, type Merge } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import { Template, type Values } from '../template';
import { type MergeTracking, trackByTrigger, trackByVariable } from './merge';
import { constantOf } from './proof';
import { planReplace, type Replace } from './replace';
import { ADDED, addReturning } from './returning';
import { readsOwnTable } from './self-reference';
import { StoredRows } from './stored-rows';
import type { TargetRules } from './target-rules';

export interface CheckByKeys {
  readonly method: 'keys';
  readonly stored: StoredRows;
  /** The write, returning the key of each row. */
  readonly write: Template;
  /** It can meet a row that exists. */
  readonly upserts: boolean;
  readonly tracking?: MergeTracking;
  readonly replace?: Replace;
  /** For MariaDB's insert id, if the table has such a column: whether the statement itself gave a row this id. */
  readonly isGiven?: (values: Values) => (id: unknown) => boolean;
  /** `id = last_insert_id(id)` has a merge report the id of the row that it met. */
  readonly choosesId: boolean;
}

/** On MariaDB and SQLite the write returns the keys of its rows, and a select then judges them as they are stored. */
export function planCheckByKeys(rewriter: Rewriter, rules: TargetRules): CheckByKeys {
  const { engine } = rewriter;
  const {
    write: { node },
    ref,
    main,
    conflict,
  } = rules;
  const sqlite = engine.capabilities.has('single-writer');
  const stored = new StoredRows(rewriter, rules);
  const edits = rewriter.edits.copy();
  const merge = node.kind === 'insert' ? node.merge : undefined;
  const isLogged = stored.old.length > 0 || (merge !== undefined && checksDiffer(rules));
  const tracking = sqlite
    ? isLogged
      ? trackByTrigger(stored)
      : undefined
    : merge && trackByVariable(rewriter, edits, rules, merge, stored);
  const replace = displaces(node, main.written) ? planReplace(rewriter, edits, rules, stored) : undefined;

  const counter = sqlite ? undefined : ref.table.columns.find((column) => column.autoIncrement);
  const own = engine.quote(ref.table.name);
  addReturning(edits, node, {
    [ADDED.key]: [stored.literal(own)],
    // As text, or the driver would round a large one.
    ...(counter && { [ADDED.id]: [`cast(${own}.${engine.quote(counter.name)} as char)`] }),
    ...tracking?.returning,
  });
  return {
    method: 'keys',
    stored,
    write: new Template(edits.render(), engine),
    upserts: conflict !== undefined,
    tracking,
    replace,
    isGiven: counter && givenIds(rewriter, rules, counter),
    choosesId: merge !== undefined && choosesId(merge),
  };
}

/** Whether it matters to a row's verdict that it was inserted and not updated. */
function checksDiffer({ main, conflict }: TargetRules): boolean {
  const same =
    main.checks.length === conflict?.checks.length &&
    main.checks.every((check, index) => check.condition === conflict.checks[index]?.condition);
  return !same || main.checks.some(readsOwnTable);
}

function choosesId({ assignments }: Merge): boolean {
  return assignments.some(({ value }) =>
    contains(
      value,
      (part) => part.kind === 'call' && part.args.length > 0 && /^last_insert_id$/i.test(lastName(part.path).text),
    ),
  );
}

function givenIds(
  { analysed }: Rewriter,
  { main: { written } }: TargetRules,
  counter: Column,
): (values: Values) => (id: unknown) => boolean {
  const position = written.columns.indexOf(counter);
  if (position < 0) return () => () => false;
  const indexes = bindingIndexes(analysed.parsed.parameters);
  const cells = written.rows?.map((row) => constantOf(row[position], indexes));
  return (values) => {
    const given = cells?.map((cell) => cell(values));
    if (!given || given.some((value) => typeof value === 'symbol')) return () => true;
    const ids = new Set(given.map(String));
    return (id) => ids.has(String(id));
  };
}
