import type { Column } from '../../catalog/table';
import { DEFAULT_LIMITS } from '../../common/limits';
import type { Snippet } from '../../policy/policy';
import { parseCondition } from '../../sql/read/parse';
import { contains, type Expression, lastName, nameOfCall } from '../../sql/tree';
import { understood } from '../check/tokens';
import { LANGUAGES } from '../dialects';

/** What a mask's `otherwise` can give away: nothing, something of the column that it masks, or anything. */
export type Shown = 'constant' | 'own' | 'other';

const known = new WeakMap<Snippet, Map<Column | undefined, Shown>>();

export function shownBy(otherwise: Snippet | undefined, column: Column | undefined): Shown {
  if (!otherwise) return 'constant';
  const byColumn = known.get(otherwise) ?? new Map<Column | undefined, Shown>();
  const shown = byColumn.get(column) ?? classify(otherwise.sql, column?.name);
  known.set(otherwise, byColumn.set(column, shown));
  return shown;
}

/** No dialect is known, so the worst of those that can read it counts. */
function classify(sql: string, own: string | undefined): Shown {
  const trees = LANGUAGES.flatMap(
    ({ syntax }) => understood(() => parseCondition(sql, syntax, DEFAULT_LIMITS).tree) ?? [],
  );
  const has = (test: (part: Expression) => boolean) => trees.some((tree) => contains(tree, test));
  const isColumn = (part: Expression) =>
    part.kind === 'column' && !/^(true|false)$/i.test(sql.slice(part.start, part.end));
  const readsMore = (part: Expression) => {
    if (part.kind === 'column') return isColumn(part) && lastName(part.path).text !== own;
    if (part.kind !== 'call') return part.kind === 'subquery' || part.kind === 'star';
    return part.path.length > 1 || !LANGUAGES.some(({ functions }) => functions.allowed.has(nameOfCall(part)));
  };
  const isNamed = /(?<![:\w]):(?!user\.|api\b)[A-Za-z_]/.test(sql);
  return trees.length === 0 || isNamed || has(readsMore) ? 'other' : has(isColumn) ? 'own' : 'constant';
}
