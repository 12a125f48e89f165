import type { DecisionCheck } from '../../common/decision';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import type { Values } from '../template';
import { prove } from './proof';
import type { PathRules, TargetRules } from './target-rules';

/** The checks of a statement's writes, for a reader. */
export function describeChecks(
  { engine, catalog, analysed }: Rewriter,
  targets: readonly TargetRules[],
  values: Values,
): DecisionCheck[] {
  const indexes = bindingIndexes(analysed.parsed.parameters);
  const exact = engine.capabilities.has('exact-storage');
  const along = ({ written, checks }: PathRules, action: DecisionCheck['action']) =>
    checks.map((check) => ({
      policy: check.policy?.name ?? '',
      action,
      table: catalog.label(written.ref.table),
      condition: check.condition && !check.condition.never ? check.condition.text.trim() : 'false',
      fails: !check.condition || prove(check, { written, indexes, exact, engine }, false)(values) === false,
    }));
  return targets.flatMap(({ write, main, conflict }) => [
    ...along(main, write.node.kind),
    ...(conflict ? along(conflict, 'update') : []),
  ]);
}
