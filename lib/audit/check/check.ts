import { EstrelaError, type Problem } from '../../common/errors';
import type { Planner } from '../../plan/planner';
import { loadHandlers } from '../../policy/handler-modules';
import type { Database } from '../database/database';
import { readLogs } from '../log/read-log';
import { openAggregates } from './aggregates';
import { impossibleApis } from './apis';
import { looseBoundaryChecks } from './boundaries';
import { idleReferences, looseComparisons, schemaProblems, unsuitedTables } from './conditions';
import { cascades, crossingKeys } from './foreign-keys';
import { unindexedFilters } from './indexes';
import { inspect, type Inspection, type Target } from './inspect';
import { linksOf } from './lineage';
import { joinedNames, quotedAttributes, textualMatches } from './literals';
import { maskedNeeds, revealingMasks } from './masks';
import { sideDoors } from './side-doors';
import { readStructure } from './structure';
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
    ...(planner && !partial ? revealingMasks(planner) : []),
    ...maskedNeeds(bound),
    ...looseBoundaryChecks(registry),
    ...impossibleApis(registry),
    ...quotedAttributes(registry, (target.database?.engine ?? target.dialect?.language)?.syntax),
    ...(planner ? [] : joinedNames(registry)),
    ...textualMatches(registry),
    ...(partial ? [] : openAggregates(bound, planner !== undefined)),
    ...(planner && target.database && !partial ? await structuralWarnings(planner, target.database, notes) : []),
    ...(logs.length > 0 ? await unmatched(registry, readLogs(logs, notes)) : []),
  ];
  const distinct = new Map(warnings.map((warning) => [JSON.stringify(warning), warning]));
  return { problems: byLine(problems), warnings: byLine([...distinct.values()]), notes };
}

async function structuralWarnings(planner: Planner, database: Database, notes: string[]): Promise<Warning[]> {
  const structure = await readStructure(database, planner.bound.catalog);
  return [
    ...sideDoors(planner, linksOf(structure, planner.inputs, notes)),
    ...cascades(planner, structure),
    ...crossingKeys(planner),
    ...unindexedFilters(planner, structure),
  ];
}

function byLine<Entry extends Problem>(entries: readonly Entry[]): Entry[] {
  return entries.toSorted((a, b) => (a.line ?? Number.MAX_SAFE_INTEGER) - (b.line ?? Number.MAX_SAFE_INTEGER));
}
