import { visibleColumns } from '../catalog/catalog';
import { qualifiedName } from '../dialects/dialect';
import type { Output } from '../sql/analysis';
import type { Channel } from './connection';
import { isAdded, isSameList } from './post/layout';
import type { Plan } from '../plan/build-plan';
import type { Snapshot } from '../plan/planner';

/** Asks the database whether these tables still have the columns that the catalog lists. */
export async function isFresh({ engine, surveyed }: Snapshot, { watched }: Plan, channel: Channel): Promise<boolean> {
  if (engine.schemaVersion) return (await engine.schemaVersion(channel.ask)) === surveyed.version;
  for (const table of watched?.tables ?? []) {
    const names = await channel.columnsOf(`select * from ${qualifiedName(engine, table)} where 1 = 0`);
    if (
      !isSameList(
        names,
        visibleColumns(table).map((column) => column.name),
      )
    )
      return false;
  }
  return true;
}

/** Tells the same from a result's description, at no cost. */
export function looksFresh(
  { engine }: Snapshot,
  plan: Plan,
  outputs: readonly Output[],
  fields: readonly string[],
): boolean {
  if (plan.fields && isSameList(plan.fields, fields)) return true;
  const own = fields.filter((name) => !isAdded(name));
  const present = new Set(own.map(engine.naming.column));
  const fresh =
    own.length === outputs.length &&
    outputs.every(
      ({ name, item }) => item !== undefined || name === undefined || present.has(engine.naming.column(name)),
    );
  if (fresh) plan.fields = fields;
  return fresh;
}
