import type { Catalog } from '../../catalog/catalog';
import type { Column } from '../../catalog/table';
import { unique } from '../../common/collections';
import { qualifiedName } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { displaces } from '../../sql/resolve/conflicts';
import { contains } from '../../sql/tree';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import type { Denial } from './denial';
import { type Denials, uncheckable } from './denials';
import type { PathRules, TargetRules } from './target-rules';

/** For the checks that compare a row with what it was. Its key is what ties the two together. */

export const OLD_ROW = `${RESERVED_PREFIX}old`;

/** The write is taken back and sent again. */
export const OVERTAKEN: Denial = {
  why: 'Other transactions kept changing a row while its update was being checked. Run it again.',
};

function updateOf({ write, main, conflict }: TargetRules): PathRules | undefined {
  return write.node.kind === 'update' ? main : conflict;
}

/** The columns whose values from before the write are needed. */
export function oldColumns(rules: TargetRules): Column[] {
  return unique(updateOf(rules)?.checks.flatMap(({ changed = [] }) => changed) ?? []);
}

export function lastingKey(rules: TargetRules, catalog: Catalog): readonly Column[] {
  const { table } = rules.ref;
  const key = catalog.identity(table, updateOf(rules)?.written.columns) ?? catalog.identity(table);
  if (key) return key;
  throw uncheckable(
    table,
    `a check compares each row with what it was, and the rows have no key. ${table.kind === 'view' ? 'Write to the table behind the view.' : 'Give the table a primary key.'}`,
  );
}

/** On PostgreSQL: `from … where …` for the version of a row that the statement's snapshot has. */
export function inSnapshot(rewriter: Rewriter, rules: TargetRules): string {
  const { engine, catalog } = rewriter;
  const matches = lastingKey(rules, catalog).map(
    (column) => `${OLD_ROW}.${engine.quote(column.name)} = ${rewriter.column(rules.ref, column)}`,
  );
  return `from ${qualifiedName(engine, rules.ref.table)} as ${OLD_ROW} where ${matches.join(' and ')}`;
}

export function guardOldValues(rewriter: Rewriter, rules: TargetRules, denials: Denials): void {
  const { write, ref, main } = rules;
  const { node } = write;
  const columns = oldColumns(rules);
  if (columns.length === 0) return;
  if (displaces(node, main.written))
    throw uncheckable(
      ref.table,
      'a check compares each row with what it was, which a replace does not tell. Use onConflict().merge().',
    );
  keepKey(rewriter, rules, denials);
  const clause = node.kind === 'insert' ? node.merge?.where : node.where;
  if (!clause || !rewriter.engine.capabilities.has('snapshot-returning')) return;

  // After waiting for another writer, PostgreSQL goes on with that one's version of the row, which the snapshot lacks.
  const row = (qualifier: string) =>
    `row(${columns.map(({ name }) => `${qualifier}.${rewriter.engine.quote(name)}`).join(', ')})::text`;
  const isSame = `exists (select 1 ${inSnapshot(rewriter, rules)} and ${row(OLD_ROW)} = ${row(rewriter.placement(ref).qualifier)} offset 0)`;
  rewriter.require(clause, 'where', [
    `case when ${isSame} then true else ${denials.raise(denials.add(OVERTAKEN))} end`,
  ]);
}

/** An update may set the key to what it is, as an ORM does that saves a whole row. */
function keepKey(rewriter: Rewriter, rules: TargetRules, denials: Denials): void {
  const { ref } = rules;
  const { written } = updateOf(rules) ?? rules.main;
  for (const column of lastingKey(rules, rewriter.catalog).filter((each) => written.columns.includes(each))) {
    const value = written.rows?.[0]?.[written.columns.indexOf(column)];
    if (!value || contains(value, (part) => part.kind === 'value' && part.text === 'default'))
      throw uncheckable(
        ref.table,
        `a check compares each row with what it was, so its key "${column.name}" cannot change. Leave it out.`,
      );
    const why = `A check compares each row of "${ref.table.name}" with what it was, so its key "${column.name}" cannot change. Delete the row, and insert another.`;
    const name = rewriter.column(ref, column);
    rewriter.edits.insert(value.start, Rank.OpenBrackets, [` case when case when ${name} = (`]);
    rewriter.edits.insert(value.end, Rank.CloseBrackets, [
      `) then 1 = 1 else ${denials.raise(denials.add({ why }))} end then ${name} end `,
    ]);
  }
}
