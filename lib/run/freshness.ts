import { MAX_AGE } from '../catalog/background-refresh';
import { type Table, visibleColumns } from '../catalog/table';
import { now } from '../common/clock';
import { isSameList, unique } from '../common/collections';
import { EstrelaError, printable } from '../common/errors';
import { isError } from '../common/kinds';
import { qualifiedName } from '../dialects/dialect';
import type { Plan } from '../plan/plan';
import type { Planner } from '../plan/planner';
import { isDeclared } from '../policy/declared-schemas';
import { type TableName, UnknownName } from '../sql/refusal';
import type { Execution, Refusal, Request } from './execution';
import { isCurrent } from './find-planner';
import { isAdded } from './post/layout';

/** When a plan, or a refusal, may rest on a catalog or a search path that has changed, and how that is found out. */

/** The names of a result's columns when they were last found to be as planned. */
const knownFields = new WeakMap<Plan, readonly string[]>();

export function unknownNameIn(error: unknown): UnknownName | undefined {
  const fault = error instanceof EstrelaError && error.cause instanceof UnknownName ? error.cause : error;
  return fault instanceof UnknownName ? fault : undefined;
}

/**
 * Looks again at whatever an outcome rests on that is in doubt, and resolves to whether it has to be planned anew.
 * Undefined if nothing is in doubt. `seesResult` says that the caller will look at the columns of the result.
 */
export function recheck(outcome: Execution | Refusal, seesResult: boolean): Promise<boolean> | undefined {
  const { request, planner, plan } = outcome;
  if (!planner) return undefined;
  const { session } = request.connection;
  const { engine, catalog } = planner.inputs;
  const { cache, refresh } = request.instance.catalogs.of(engine);
  for (const { name } of catalog.schemas) refresh.use(name);
  const oldest = request.startedAt - MAX_AGE;
  const pathInDoubt = session.settingsReadAt <= Math.max(oldest, cache.expiredAt);

  if (!plan) {
    const tables = unknownNameIn(outcome.error)?.tables;
    return tables && lookAgain(request, planner, pathInDoubt, tables, request.startedAt);
  }
  const own = session.ownCatalog ?? cache;
  const old = plan.tables.filter(({ schema, name }) => own.readAt(schema, name) <= Math.max(oldest, 0));
  const unseen = plan.watched && !(seesResult && plan.watched.inResult && !engine.schemaVersion);
  // A pre handler may have changed the settings, or taken its time.
  const path = !session.engine || (pathInDoubt && plan.dependsOnPath);
  if (old.length === 0 && !unseen && !path) return undefined;
  // Under its bare name, an old table may since have been hidden by one in another schema of the path.
  const names = old.flatMap(({ schema, name }) => [
    { schema, name },
    ...(catalog.table(name)?.schema === schema ? [{ name }] : []),
  ]);
  return lookAgain(request, planner, path, names, Math.max(oldest, 0)).then(
    (changed) => changed || (unseen === true && hasNewColumns(outcome)),
  );
}

async function lookAgain(
  request: Request,
  planner: Planner,
  settings: boolean,
  tables: readonly TableName[],
  since: number,
): Promise<boolean> {
  const {
    connection,
    instance: { catalogs },
  } = request;
  const { engine, catalog } = planner.inputs;
  if (settings && (await connection.session.readSettings(connection.askCatalog)).signature !== engine.signature)
    return true;
  const places = tables
    .flatMap(({ schema, name }) =>
      (schema === undefined ? unique([...declaredIn(planner), ...catalog.searchPath]) : [schema]).map(
        (each) => [each, name] as const,
      ),
    )
    .filter(
      ([schema, name]) =>
        catalog.schema(schema) && catalogs.cacheFor(connection.session, engine).readAt(schema, name) <= since,
    );
  if (places.length > 0) {
    await catalogs.read(connection, engine, async (cache, source) => {
      for (const [schema, name] of places) await cache.readTable(source, schema, name, since);
    });
  }
  return !isCurrent(request, planner);
}

/** A condition's bare names are sought in these too. */
function declaredIn({ inputs: { registry, catalog } }: Planner): string[] {
  return catalog.schemas.map(({ name }) => name).filter((name) => isDeclared(registry, catalog, name));
}

/** Whether a result has the columns that were planned for. That costs nothing to tell. */
export function hasPlannedColumns({ request, planner, selected, plan }: Execution): boolean {
  const fields = plan.watched?.inResult ? request.connection.result.fields : undefined;
  if (!fields || isSameList(knownFields.get(plan) ?? [], fields)) return true;
  const fold = planner.inputs.engine.naming.column;
  const { outputs } = selected.analysed.analysis;
  const own = fields.filter((name) => !isAdded(name));
  const present = new Set(own.map(fold));
  const planned =
    own.length === outputs.length &&
    outputs.every(({ name, item }) => item !== undefined || name === undefined || present.has(fold(name)));
  if (planned) knownFields.set(plan, fields);
  return planned;
}

/** Asks the database whether the watched tables have other columns than planned for, and if so reads them again. */
export async function hasNewColumns(execution: Execution): Promise<boolean> {
  const { request, planner, plan } = execution;
  const changed: Table[] = [];
  for (const table of plan.watched?.tables ?? []) if (await mayHaveChanged(execution, table)) changed.push(table);
  const [first] = changed;
  if (!first) return false;
  if (await lookAgain(request, planner, false, changed, now())) return true;
  if (planner.inputs.engine.schemaVersion) return false;
  throw new EstrelaError(
    'UNSUPPORTED_SQL',
    printable(
      `The table "${first.name}" has other columns than this connection's catalog lists: it has changed since the transaction began, or a temporary table hides it. Run the transaction again, or list the columns.`,
    ),
  );
}

async function mayHaveChanged(
  { request: { connection, instance }, planner }: Execution,
  table: Table,
): Promise<boolean> {
  const { engine } = planner.inputs;
  if (engine.schemaVersion) {
    const version = await engine.schemaVersion(connection.ask, table.schema);
    return (
      version !== instance.catalogs.cacheFor(connection.session, engine).versionOf(table.schema) ||
      !isCurrent({ connection, instance }, planner)
    );
  }
  const names = await connection.columnsOf({
    sql: `select * from ${qualifiedName(engine, table)} where 1 = 0`,
    bindings: [],
    native: true,
  });
  return !isSameList(
    names,
    visibleColumns(table).map(({ name }) => name),
  );
}

/** Notes what a statement that was sent may have changed, or has shown to be out of date. */
export function noteOutcome(outcome: Execution | Refusal | undefined, failure: unknown): void {
  if (!outcome?.plan) return;
  const { request, planner, plan } = outcome;
  const { session } = request.connection;
  const missed = isError(failure) && session.dialect.isSchemaError(failure);
  if (missed || plan.runsStoredCode) session.settingsReadAt = 0;
  for (const { schema, name } of missed ? plan.tables : [])
    request.instance.catalogs.cacheFor(session, planner.inputs.engine).doubt(schema, name);
}
