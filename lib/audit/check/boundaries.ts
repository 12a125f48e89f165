import { unique } from '../../common/collections';
import { alternativesOf, isBoundary, type Registry } from '../../policy/policy';
import { wordsIn } from './openness';
import type { Warning } from './warnings';

/** A `check` stands in for the `where` on written rows, so one that leaves the user out lets rows across the boundary. */
export function looseBoundaryChecks(registry: Registry): Warning[] {
  return registry.policies.filter(isBoundary).flatMap((policy) => {
    const { body, check: own, actions } = policy;
    const pairs = body.kind === 'where' ? [{ where: body.where, check: own }] : alternativesOf(policy);
    return pairs.flatMap(({ where, check }): Warning[] => {
      if (!where || !check || !actions.some((action) => action === 'insert' || action === 'update')) return [];
      const kept = wordsIn(registry, [check, ...(own ? [own] : [])]);
      const lost = unique(wordsIn(registry, [where])).filter(
        (word) => word.startsWith(':user.') && !kept.includes(word),
      );
      if (lost.length === 0 || kept.some((word, index) => word === 'old' && kept[index - 1] === ':')) return [];
      const message = `On written rows "check" takes the place of "where", and it does not test ${lost.join(', ')}. A row can be written beyond the boundary. Repeat the "where" in it, or give the check a policy of its own.`;
      return [{ kind: 'boundary-check', ...policy.problem('check', message, check.line) }];
    });
  });
}
