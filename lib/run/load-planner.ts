import { Catalog } from '../catalog/catalog';
import type { Ask } from '../catalog/reader';
import type { Schema } from '../catalog/schema';
import type { Inputs } from '../plan/conditions/condition';
import { Planner, type StatementCache } from '../plan/planner';
import { schemasOf } from '../policy/bind';
import { isDeclared } from '../policy/declared-schemas';

/** Where the schemas of a planner come from. */
export interface SchemaSource {
  readonly read: (name: string) => Promise<Schema>;
  /** The schemas that have tables, the one with the most first. */
  readonly list: () => Promise<readonly string[]>;
  readonly ask: Ask;
}

/** Makes a planner on the search path, the schemas that the policies name, and `extra` ones that a statement does. */
export async function loadPlanner(
  inputs: Omit<Inputs, 'catalog'>,
  extra: readonly string[],
  source: SchemaSource,
  cache?: StatementCache,
): Promise<Planner> {
  const { registry, engine } = inputs;
  const schemas = new Map<string, Schema>();
  const add = async (names: readonly string[]): Promise<void> => {
    for (const name of names)
      if (!schemas.has(engine.naming.table(name))) schemas.set(engine.naming.table(name), await source.read(name));
  };
  await add([...engine.searchPath, ...schemasOf(registry), ...extra]);
  // Policies may name tables that only the declared schemas have. One of those then stands for all.
  const isCopy = (name: string) => isDeclared(registry, engine, name);
  if (
    registry.schemas.length > 0 &&
    ![...schemas.values()].some(({ name, tables }) => tables.length > 0 && isCopy(name))
  )
    await add((await source.list()).filter(isCopy).slice(0, 1));
  const extensions = [...registry.functions].flatMap((name) => /^extension:(.+)$/.exec(name)?.[1] ?? []);
  const members = extensions.length > 0 ? await engine.readMembers?.(source.ask, extensions) : undefined;
  for (;;) {
    const planner = new Planner(
      { ...inputs, members, catalog: new Catalog([...schemas.values()], engine.searchPath, engine.naming) },
      cache,
    );
    if (planner.conditions.missingSchemas.length === 0) return planner;
    await add(planner.conditions.missingSchemas);
  }
}
