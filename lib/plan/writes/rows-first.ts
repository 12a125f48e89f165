import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Filter } from '../conditions/condition';
import { refsTo } from '../conditions/written-tables';
import { Rank } from '../edits';
import type { Rewriter } from '../rewriter';
import { uncheckable } from './denials';

/** The same for every row, which the server cannot know. */
const TIE = 'rand() < 0';
const FIRST = `${RESERVED_PREFIX}first`;

/**
 * Oracle's MySQL fills a derived table when it first needs it. By then an update or a delete may have changed rows, which
 * would let others through a filter that reads them. A sort that no index can do has it choose all its rows first.
 */
export function chooseRowsFirst(rewriter: Rewriter, filters: readonly Filter[]): void {
  const { analysis, catalog, edits } = rewriter;
  for (const { node, targets } of analysis.writes) {
    if (node.kind === 'insert') continue;
    const tables = targets.map(({ ref }) => ref.table);
    const [read] = filters.flatMap(({ condition }) => (condition ? refsTo(tables, condition) : []));
    if (!read) continue;
    const hasJoins = node.tables.kind !== 'table' || node.extra !== undefined || node.victims !== undefined;
    if (hasJoins && node.kind === 'delete') {
      throw uncheckable(
        read.table,
        'a policy reads that table, which this server would change meanwhile in a delete with joins. Name one table, and put the others in a subquery.',
      );
    }
    if (hasJoins) {
      // Only the first table of a join is updated as it is read, and a constant one comes first.
      edits.insert(node.verb.end, Rank.OpenClause, [` (select 1 as ${FIRST}) as ${FIRST}, `]);
      continue;
    }
    const [first] = node.orderBy;
    const key = targets.flatMap(
      ({ ref }) => catalog.identity(ref.table)?.map((each) => rewriter.column(ref, each)) ?? [],
    );
    if (first) edits.insert(first.start, Rank.OpenClause, [` ${TIE}, `]);
    else edits.insert(node.where.end, Rank.Lock, [` order by ${[TIE, ...key].join(', ')} `]);
  }
}
