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
      const tested = wordsIn(registry, [where]);
      const attributes = unique(tested.filter((word) => word.startsWith(':user.')));
      const keepsOld = kept.some(
        (word, index) => kept.slice(index - 3, index).join('') === ':old.' && tested.includes(word),
      );
      const isClosed = /^(false|1=0)$/.test(kept.join(''));
      if (attributes.length === 0 || attributes.some((each) => kept.includes(each)) || keepsOld || isClosed) return [];
      const message = `On written rows "check" takes the place of "where", and it does not test ${attributes.join(' or ')}. A row can be written beyond the boundary. Repeat the "where" in it, or give the check a policy of its own.`;
      return [{ kind: 'boundary-check', ...policy.problem('check', message, check.line) }];
    });
  });
}
