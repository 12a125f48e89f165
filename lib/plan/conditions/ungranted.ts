import type { Catalog } from '../../catalog/catalog';
import type { Problem } from '../../common/errors';
import type { Analysis, Relation, TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import { isWithin, lastName } from '../../sql/tree';

/** MySQL's catalog lists only what the account has a privilege on. So a name that it lacks may exist all the same. */

const MISSING_NAME = /does not list it|has no (?:table|column)|is no column of/;

export function withGrantAdvice(problems: readonly Problem[], { tables }: Catalog): readonly Problem[] {
  if (problems.length === 0 || !tables.some(({ grantedBy }) => grantedBy)) return problems;
  const advice = 'If it exists, this account has no privilege on it: grant it SELECT.';
  return problems.map((problem) =>
    MISSING_NAME.test(problem.message) ? { ...problem, message: `${problem.message} ${advice}` } : problem,
  );
}

/**
 * In `org in (select org from members)`, the inner name would be taken for the outer row's if the account could not see
 * `members.org`, and every row would pass.
 */
export function refuseDoubtfulNames({ refs, subqueries, meanings }: Analysis, row: TableRef | undefined): void {
  for (const ref of refs) {
    if (ref === row || ref.table.grantedBy !== 'column') continue;
    const [scope] = subqueries.filter((each) => isWithin(ref.node, each)).sort((a, b) => b.start - a.start);
    if (!scope) continue;
    const isOuter = (relation: Relation) =>
      (row !== undefined && relation.ref === row) || !relation.node || !isWithin(relation.node, scope);
    for (const [node, { relations }] of meanings) {
      if (node.kind !== 'column' || node.path.length > 1 || !isWithin(node, scope) || !relations.some(isOuter))
        continue;
      const name = lastName(node.path).text;
      throw new Unsupported(
        `the column "${name}"`,
        node.start,
        `This account sees only some columns of "${ref.table.name}". Grant it SELECT on ${ref.table.name}.${name} if that is meant, or else name the column with its table.`,
      );
    }
  }
}
