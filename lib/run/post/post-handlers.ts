import type { ResultRow } from '../connection';
import { type Eventually, type HandlerCalls, Misuse } from '../handlers';
import { Layout, type Shape } from './layout';
import type { PostPlan, PostStep } from '../../plan/masks/post-plan';
import { compileRowCode, compileStrip, type HandlerRow, type RowCode, SOURCE } from './row-code';

/** A plan's steps, compiled for one layout. */
interface Program {
  readonly layout: Layout;
  readonly steps: readonly (readonly [PostStep, RowCode])[];
  readonly strip: (row: ResultRow) => ResultRow;
}

/** The keys of a handler's new rows that are no column. */
type Extras = Map<ResultRow, Record<string, unknown>>;

/** One statement has few layouts: with rows and without, as objects and as arrays. */
const programs = new WeakMap<PostPlan, Program[]>();

/** Rows are numbered on from call to call, so that one kept from another statement is not mistaken for one of this. */
let numbered = 0;

function programFor(plan: PostPlan, fold: (name: string) => string, shape: Shape): Program {
  const known = programs.get(plan) ?? [];
  let program = known.find(({ layout }) => layout.fits(shape));
  if (program) return program;
  const layout = new Layout(plan.names, fold, shape);
  program = {
    layout,
    steps: plan.steps.map((step) => [step, compileRowCode(step, layout)]),
    strip: compileStrip(layout),
  };
  programs.set(plan, [program, ...known.slice(0, 3)]);
  return program;
}

/** Runs a plan's post handlers over a result or a batch of one, and returns the rows that the application gets. */
export function postEvaluate(
  plan: PostPlan,
  calls: HandlerCalls,
  fold: (name: string) => string,
  shape: Shape,
): Eventually<readonly ResultRow[]> {
  const { layout, steps, strip } = programFor(plan, fold, shape);
  const extras: Extras = new Map();
  const from = (index: number, rows: readonly ResultRow[]): Eventually<readonly ResultRow[]> => {
    const next = steps[index];
    if (!next && extras.size > 0) return rows.map((row) => Object.assign(strip(row), extras.get(row)));
    if (!next) return plan.widened ? rows.map(strip) : rows;
    const reshaped = runStep(...next, calls, layout, rows, extras);
    return reshaped instanceof Promise ? reshaped.then((each) => from(index + 1, each)) : from(index + 1, reshaped);
  };
  return from(0, shape.rows);
}

function runStep(
  step: PostStep,
  code: RowCode,
  calls: HandlerCalls,
  layout: Layout,
  rows: readonly ResultRow[],
  extras: Extras,
): Eventually<ResultRow[]> {
  const { View, isPresent, writeBack } = code;
  const present = step.presence ? rows.filter(isPresent) : rows;
  const absent = present.length < rows.length ? new Set(rows.filter((row) => !isPresent(row))) : undefined;
  const base = numbered > 2 ** 29 ? 0 : numbered;
  numbered = base + present.length;
  const handed = present.map((row, index) => new View(row, base + index));

  return calls.reshape(step.policy, step.table, handed, (returned) => {
    if (returned !== undefined && !Array.isArray(returned))
      throw new Misuse('returned neither an array of rows nor nothing.');
    const claimed = new Uint8Array(present.length);
    const result: ResultRow[] = [];
    for (const view of (returned ?? handed) as (HandlerRow | null | undefined)[]) {
      const index = (view?.[SOURCE] ?? -1) - base;
      const original = index < 0 ? undefined : present[index];
      if (!view || !original) {
        result.push(newRow(view, step, code, layout, extras));
        continue;
      }
      const row = claimed[index] ? Object.assign(layout.blank(), original) : original;
      claimed[index] = 1;
      writeBack(view, row);
      result.push(row);
    }
    return absent ? withAbsent(rows, result, absent) : result;
  });
}

/** A row of the handler's own making has the statement's columns, null where it gives none, and any keys that are no column. */
function newRow(view: unknown, step: PostStep, { cells }: RowCode, layout: Layout, extras: Extras): ResultRow {
  if (typeof view !== 'object' || view === null || Array.isArray(view) || view instanceof Promise) {
    throw new Misuse('returned a row that is not an object.');
  }
  const given = new Map<string, unknown>(Object.entries(view));
  const row = layout.blank();
  for (const { name, keys } of cells) for (const key of keys) row[key] = given.get(name) ?? null;
  for (const { name } of step.table.columns) given.delete(name);
  if (given.size > 0 && !layout.positional) extras.set(row, Object.fromEntries(given));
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
