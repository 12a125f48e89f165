import { MAX_AGE } from '../../catalog/background-refresh';
import type { Table } from '../../catalog/table';
import { now } from '../../common/clock';
import { type Definition, mentions } from '../../dialects/dialect';
import { uncheckable } from '../../plan/writes/denials';
import type { WritePlan } from '../../plan/writes/write-plan';
import type { Execution } from '../execution';

const lastPassed = new WeakMap<WritePlan, number>();

/** Refuses a write whose check reaches the written table through a view or a stored function, going by the names in their definitions. */
export async function refuseIndirectReads({ request, planner }: Execution, write: WritePlan): Promise<void> {
  const { engine } = planner.inputs;
  const started = now();
  if (
    (lastPassed.get(write) ?? -Infinity) >
    Math.max(started - MAX_AGE, request.instance.catalogs.of(engine).cache.expiredAt)
  )
    return;
  const definitions = await engine.readDefinitions(request.connection.ask);
  for (const { table, names } of write.indirect) {
    const reader = findReader(definitions, names, table);
    if (reader === undefined) continue;
    const stable = engine.capabilities.has('snapshot-returning') ? ', or declare the function stable' : '';
    throw uncheckable(
      table,
      `its check reads that table through "${reader}", where a written row could vouch for itself. Name the table in the condition${stable}.`,
    );
  }
  lastPassed.set(write, started);
}

function findReader(definitions: readonly Definition[], used: readonly string[], table: Table): string | undefined {
  const seen = new Set<unknown>();
  const reaches = (definition: Definition): boolean => {
    const { text } = definition;
    if (seen.has(definition)) return false;
    seen.add(definition);
    // A definition that this account may not see could say anything.
    return (
      text === '' ||
      mentions(text, table.name) ||
      definitions.some((other) => mentions(text, other.name) && reaches(other))
    );
  };
  return definitions.find(
    (definition) => definition.seesWrites && used.includes(definition.name.toLowerCase()) && reaches(definition),
  )?.name;
}
