import { EstrelaError, type Problem } from '../../common/errors';
import { loadHandlers } from '../../policy/handler-modules';
import { readLogs } from '../log/read-log';
import { idleReferences, looseComparisons, schemaProblems, unsuitedTables } from './conditions';
import { inspect, type Inspection, type Target } from './inspect';
import { unmatched, type Warning, warningsOf } from './warnings';

export interface Check {
  readonly problems: readonly Problem[];
  readonly warnings: readonly Warning[];
  readonly notes: readonly string[];
}

/** All that is wrong with a policy file, and all that deserves a look. Throws only if a file cannot be read. */
export async function checkPolicies(file: string, target: Target, logs: readonly string[] = []): Promise<Check> {
  let inspection: Inspection;
  try {
    inspection = await inspect(file, target);
  } catch (error) {
    const malformed = error instanceof EstrelaError && error.cause === undefined ? error.problems : undefined;
    if (!malformed) throw error;
    return { problems: malformed, warnings: [], notes: [] };
  }
  const { registry, bound, problems, planner } = inspection;
  // With a policy left out for its faults, the columns that it covers would seem bare.
  const partial = problems.length > 0;
  if (planner && !partial) problems.push(...schemaProblems(planner));
  const unsuited = planner && !partial ? unsuitedTables(planner) : [];
  problems.push(...unsuited.flatMap(({ isBoundary, problem }) => (isBoundary ? [problem] : [])));
  await loadHandlers(registry, problems);
  const notes = target.database ? [] : ['No database was given, so the names of tables and columns are not checked.'];
  const warnings = [
    ...warningsOf(registry, bound).filter(({ kind }) => !partial || (kind !== 'uncovered' && kind !== 'idle-post')),
    ...unsuited.flatMap(({ isBoundary, problem }) => (isBoundary ? [] : [{ kind: 'everything' as const, ...problem }])),
    ...(planner ? [...looseComparisons(planner), ...idleReferences(planner)] : []),
    ...(logs.length > 0 ? await unmatched(registry, readLogs(logs, notes)) : []),
  ];
  return { problems: byLine(problems), warnings: byLine(warnings), notes };
}

function byLine<Entry extends Problem>(entries: readonly Entry[]): Entry[] {
  return entries.toSorted((a, b) => (a.line ?? Number.MAX_SAFE_INTEGER) - (b.line ?? Number.MAX_SAFE_INTEGER));
}
