import type { CatalogCache } from '../catalog/catalog-cache';
import type { Schema } from '../catalog/schema';
import type { Eventually } from '../common/eventually';
import type { Engine } from '../dialects/dialect';
import type { Planner } from '../plan/planner';
import type { Request } from './execution';
import { loadPlanner } from './load-planner';

type Need = Pick<Request, 'instance' | 'policies' | 'connection' | 'startedAt'>;

/** The planner for a connection's settings and the catalog as it is cached. `extra` are the schemas that the statement names beside. */
export function findPlanner(request: Need, extra: readonly string[]): Eventually<Planner> {
  const { policies, connection } = request;
  const { engine } = connection.session;
  const planner = engine && policies.handlers && policies.planners.get(keyOf(engine, extra));
  return planner && planner.problems.length === 0 && isCurrent(request, planner)
    ? planner
    : makePlanner(request, extra);
}

/** Whether it was made for the settings and the schemas that are now known. */
export function isCurrent(
  { instance, connection: { session } }: Pick<Need, 'instance' | 'connection'>,
  { inputs: { engine, catalog } }: Planner,
): boolean {
  if (session.engine?.signature !== engine.signature) return false;
  const cache = instance.catalogs.cacheFor(session, engine);
  return catalog.schemas.every((schema) => cache.schema(schema.name) === schema);
}

function keyOf({ signature }: Engine, extra: readonly string[]): string {
  return extra.length === 0 ? signature : [signature, ...extra].join('\0');
}

async function makePlanner(request: Need, extra: readonly string[]): Promise<Planner> {
  const { instance, policies, connection, startedAt } = request;
  if (!policies.handlers) await policies.loadHandlers();
  const engine = connection.session.engine ?? (await connection.session.readSettings(connection.askCatalog));
  const key = keyOf(engine, extra);
  const load = (since: number) =>
    loadPlanner(
      { registry: policies.registry, engine, limits: instance.options.limits },
      extra,
      {
        read: (name) => readSchema(request, engine, name, since),
        ask: connection.askCatalog,
        list: () => engine.listSchemas(connection.askCatalog),
      },
      policies.statements,
    );

  let planner = policies.planners.get(key);
  for (const { name } of planner?.inputs.catalog.schemas ?? []) await readSchema(request, engine, name, 0);
  if (!planner || !isCurrent(request, planner)) planner = await load(0);
  // What the policies name and the catalog lacks may have been added since it was read.
  if (planner.problems.length > 0) planner = await load(startedAt);
  // Of concurrent statements all go on with the first one's planner, and so share its plans.
  const first = policies.planners.get(key);
  if (first && first.problems.length + planner.problems.length === 0 && isCurrent(request, first)) return first;
  policies.planners.set(key, planner);
  return planner;
}

/** A schema as it was read after `since`. */
export async function readSchema(
  { instance: { catalogs }, connection }: Need,
  engine: Engine,
  name: string,
  since: number,
): Promise<Schema> {
  const known = (cache: CatalogCache) => (cache.readAt(name) > since ? cache.schema(name) : undefined);
  try {
    return (
      known(catalogs.cacheFor(connection.session, engine)) ??
      (await catalogs.read(connection, engine, (cache, source) => cache.readSchema(source, name, since)))
    );
  } finally {
    // Also if this read was cut short, as by a timeout that every statement has.
    catalogs.of(engine).refresh.use(name);
  }
}
