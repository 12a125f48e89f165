import { isDeepStrictEqual } from 'node:util';
import type { ResultRow } from './channel';
import { type HandlerCalls, Misuse } from './handlers';
import { type Key, Layout } from './layout';
import type { PostPlan, PostStep } from './post-plan';

/** Ties a handler's row to the row of the result. It is enumerable, so that a spread copy keeps it. */
const SOURCE = Symbol('estrela.row');

type HandlerRow = Record<string, unknown> & { [SOURCE]?: Source };

/** Shows nothing of the result's row to a handler that prints or compares its own. */
class Source {
  readonly #row: ResultRow;
  /** The call that it was made for, so that a row kept from another statement is not mistaken for one of this. */
  readonly #call: object;
  #claimed = false;

  constructor(row: ResultRow, call: object) {
    this.#row = row;
    this.#call = call;
  }

  /** The result's row the first time, and a copy of it after that. */
  claim(call: object): ResultRow | undefined {
    if (call !== this.#call) return undefined;
    const again = this.#claimed;
    this.#claimed = true;
    return again ? Object.assign(Array.isArray(this.#row) ? [] : {}, this.#row) : this.#row;
  }
}

interface Cell {
  readonly name: string;
  readonly change: PostStep['columns'][number]['change'];
  readonly read: Key;
  readonly write: readonly Key[];
}

const rowClasses = new WeakMap<PostStep, new () => HandlerRow>();

/** Runs a plan's post handlers over a result or a batch of one, and returns the rows that the application gets. */
export async function postEvaluate(
  plan: PostPlan,
  calls: HandlerCalls,
  fold: (name: string) => string,
  given: readonly ResultRow[],
  fields: readonly string[] | undefined,
  arrays?: boolean,
): Promise<readonly ResultRow[]> {
  const layout = new Layout(plan.names, fold, given[0], fields, arrays);
  const extras = new Map<ResultRow, Record<string, unknown>>();
  let rows = given;
  for (const step of plan.steps) rows = await runStep(step, calls, layout, rows, extras);
  if (!plan.widened && extras.size === 0) return rows;
  return rows.map((row) => (extras.has(row) ? Object.assign(layout.strip(row), extras.get(row)) : layout.strip(row)));
}

function runStep(
  step: PostStep,
  calls: HandlerCalls,
  layout: Layout,
  rows: readonly ResultRow[],
  extras: Map<ResultRow, Record<string, unknown>>,
): Promise<ResultRow[]> {
  const cells = step.columns.map(({ name, change, places }): Cell => {
    const write = places.flatMap((place) => layout.keyOf(place) ?? []);
    const [read] = write;
    if (read === undefined) throw new RangeError(`The column "${name}" has no place in the result.`);
    return { name, change, read, write };
  });
  const presence = step.presence?.flatMap((place) => layout.keyOf(place) ?? []);
  const isPresent = (row: ResultRow) =>
    !presence || presence.some((key) => row[key] !== null && row[key] !== undefined);
  const Row = rowClass(step);
  const call = {};

  const handed: HandlerRow[] = [];
  for (const row of rows) {
    if (!isPresent(row)) continue;
    const view = new Row();
    for (const cell of cells) view[cell.name] = row[cell.read];
    view[SOURCE] = new Source(row, call);
    handed.push(view);
  }
  const absent = handed.length < rows.length ? new Set(rows.filter((row) => !isPresent(row))) : undefined;

  return calls.reshape(step.policy, step.table, handed, (returned) => {
    if (returned !== undefined && !Array.isArray(returned))
      throw new Misuse('returned neither an array of rows nor nothing.');
    const known = new Set([...cells.map((cell) => cell.name), ...step.idle]);
    const result: ResultRow[] = [];
    for (const view of (returned ?? handed) as unknown[]) {
      if (typeof view !== 'object' || view === null || Array.isArray(view) || view instanceof Promise)
        throw new Misuse('returned a row that is not an object.');
      const row = (view as HandlerRow)[SOURCE]?.claim(call);
      result.push(
        row
          ? writeBack(view as HandlerRow, row, cells, known)
          : newRow(view as HandlerRow, step, cells, layout, extras),
      );
    }
    return absent ? withAbsent(rows, result, absent) : result;
  });
}

/** Reading a column that was not fetched throws: as `undefined`, it would quietly turn `if (row.private)` off. */
function rowClass(step: PostStep): new () => HandlerRow {
  let Row = rowClasses.get(step);
  if (Row) return Row;
  Row = function Row() {} as unknown as new () => HandlerRow;
  const fetched = new Set([...step.columns.map((column) => column.name), ...step.idle]);
  for (const { name } of step.table.columns.filter((column) => !fetched.has(column.name) && column.name !== 'then')) {
    Object.defineProperty(Row.prototype, name, {
      get: () => {
        throw new Misuse(`read the column "${name}", which the statement does not select. List it under "needs".`);
      },
      set: () => {
        throw forbidden(name);
      },
    });
  }
  rowClasses.set(step, Row);
  return Row;
}

function forbidden(name: string): Misuse {
  return new Misuse(`changed "${name}", which is not among the policy's "masks".`);
}

function writeBack(view: HandlerRow, row: ResultRow, cells: readonly Cell[], known: ReadonlySet<string>): ResultRow {
  for (const cell of cells) {
    const value = view[cell.name];
    if (cell.change === 'kept') for (const key of cell.write) row[key] = value ?? null;
    else if (cell.change === 'forbidden' && value !== row[cell.read] && !isDeepStrictEqual(value, row[cell.read]))
      throw forbidden(cell.name);
  }
  // A misspelt mask would otherwise leave the true value in place.
  for (const name in view) if (!known.has(name)) throw forbidden(name);
  return row;
}

/** A row of the handler's own making has the statement's columns, null where it gives none, and any keys that are no column. */
function newRow(
  view: HandlerRow,
  step: PostStep,
  cells: readonly Cell[],
  layout: Layout,
  extras: Map<ResultRow, Record<string, unknown>>,
): ResultRow {
  const row = layout.blank();
  for (const cell of cells)
    for (const key of cell.write) row[key] = Object.hasOwn(view, cell.name) ? (view[cell.name] ?? null) : null;
  const foreign = Object.entries(view).filter(([name]) => !step.table.columns.some((column) => column.name === name));
  if (foreign.length > 0 && !Array.isArray(row)) extras.set(row, Object.fromEntries(foreign));
  return row;
}

/** Puts the rows that the handler never saw back, each after the surviving row that it followed. */
function withAbsent(
  before: readonly ResultRow[],
  after: readonly ResultRow[],
  absent: ReadonlySet<ResultRow>,
): ResultRow[] {
  const survivors = new Set(after);
  const leading: ResultRow[] = [];
  const followers = new Map<ResultRow, ResultRow[]>();
  let current = leading;
  for (const row of before) {
    if (absent.has(row)) current.push(row);
    else if (survivors.has(row)) followers.set(row, (current = []));
  }
  return leading.concat(after.flatMap((row) => [row].concat(followers.get(row) ?? [])));
}
