import { MAX_AGE } from '../../catalog/background-refresh';
import type { Table } from '../../catalog/table';
import { now } from '../../common/clock';
import { unique } from '../../common/collections';
import { type Definition, type Engine, mentions } from '../../dialects/dialect';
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
  for (const { table, names } of write.indirect)
    for (const [name, reached] of reachedFrom(definitions, names)) refuseIfRead(table, name, reached, engine);
  lastPassed.set(write, started);
}

/** The used definitions, each with all that it leads to. */
function reachedFrom(definitions: readonly Definition[], used: readonly string[]): [string, Definition[]][] {
  return definitions
    .filter(({ seesWrites, name }) => seesWrites && used.includes(name.toLowerCase()))
    .map((first) => {
      const reached = new Set([first]);
      for (const { text } of reached)
        for (const other of definitions) if (mentions(text, other.name)) reached.add(other);
      return [first.name, [...reached]];
    });
}

function refuseIfRead(table: Table, name: string, reached: readonly Definition[], engine: Engine): void {
  // A definition that this account may not see could say anything.
  if (reached.some(({ text, needs }) => mentions(text, table.name) || (text === '' && needs === undefined))) {
    const stable = engine.capabilities.has('snapshot-returning') ? ', or declare the function stable' : '';
    throw uncheckable(
      table,
      `its check reads that table through "${name}", where a written row could vouch for itself. Name the table in the condition${stable}.`,
    );
  }
  const missing = unique(reached.flatMap(({ needs }) => needs ?? []));
  if (missing.length > 0)
    throw uncheckable(
      table,
      `its check uses "${name}", and this account may not see whether that reads the same table. Grant it ${missing.join(', and ')}.`,
    );
}
