import { andThen, type Eventually, isPromise } from '../../common/eventually';
import type { PostPlan, PostStep } from '../../plan/masks/post-plan';
import type { ResultRow } from '../connection';
import type { Execution } from '../execution';
import { HandlerCall, Misuse } from '../handlers';
import { Layout, type Shape } from './layout';
import {
  type Cell,
  compileRowCode,
  compileStrip,
  deepCopy,
  type HandlerRow,
  type RowCode,
  SOURCE,
  type Strip,
} from './row-code';

/** A plan's steps, compiled for one layout. */
interface Program {
  readonly layout: Layout;
  readonly steps: readonly (readonly [PostStep, RowCode])[];
  /** The cells that are read from a copy. */
  readonly copied: readonly (Cell & { readonly copy: string })[];
  readonly strip: Strip;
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
  const steps = plan.steps.map((step, position) => [step, compileRowCode(step, position, layout)] as const);
  const copied = steps.flatMap(([, { cells }]) =>
    cells.flatMap(({ copy, ...cell }) => (copy === undefined ? [] : [{ ...cell, copy }])),
  );
  program = { layout, steps, copied, strip: compileStrip(layout) };
  programs.set(plan, [program, ...known.slice(0, 3)]);
  return program;
}

/** Runs a plan's post handlers over a result or a batch of one, and returns the rows that the application gets. */
export function runPostHandlers(execution: Execution, plan: PostPlan, shape: Shape): Eventually<readonly ResultRow[]> {
  const program = programFor(plan, execution.planner.inputs.engine.naming.column, shape);
  const { steps, copied, strip } = program;
  const extras: Extras = new Map();
  for (const {
    copy,
    keys: [key = ''],
  } of copied)
    for (const row of shape.rows) row[copy] = deepCopy(row[key]);
  const from = (index: number, rows: readonly ResultRow[]): Eventually<readonly ResultRow[]> => {
    const next = steps[index];
    if (next) return andThen(runStep(execution, program, next, rows, extras), (reshaped) => from(index + 1, reshaped));
    if (extras.size > 0)
      return strip(rows).map((row, position) => Object.assign(row, extras.get(rows[position] ?? row)));
    return plan.widened || copied.length > 0 ? strip(rows) : rows;
  };
  return from(0, shape.rows);
}

function runStep(
  execution: Execution,
  program: Program,
  [step, code]: Program['steps'][number],
  rows: readonly ResultRow[],
  extras: Extras,
): Eventually<readonly ResultRow[]> {
  const { absence, writeBack } = code;
  // Whatever a type parser makes of the column, a row is left out only on the database's word.
  const absent = new Set(absence === undefined ? [] : rows.filter((row) => String(row[absence]) === '1'));
  const present = absent.size > 0 ? rows.filter((row) => !absent.has(row)) : rows;
  const base = numbered > 2 ** 29 ? 0 : numbered;
  numbered = base + present.length;
  const handed = code.viewsOf(present, base);

  return new HandlerCall(execution, step.policy, step.table).run(handed, (returned) => {
    if (returned !== undefined && !Array.isArray(returned))
      throw new Misuse('returned neither an array of rows nor nothing.');
    const views = (returned ?? handed) as (HandlerRow | null | undefined)[];
    const done = code.writeBackInOrder(views, present, base);
    if (done === present.length && done === views.length) return rows;
    const claimed = new Uint8Array(present.length).fill(1, 0, done);
    const result = present.slice(0, done);
    for (const view of views.slice(done)) {
      const index = (view?.[SOURCE] ?? -1) - base;
      const original = index < 0 ? undefined : present[index];
      if (!view || !original) {
        result.push(newRow(view, step, code, program, extras));
        continue;
      }
      const row = claimed[index] ? Object.assign(program.layout.blank(), original) : original;
      claimed[index] = 1;
      writeBack(view, row);
      result.push(row);
    }
    return absent.size > 0 ? withAbsent(rows, result, absent) : result;
  });
}

/** A row of the handler's own making has the statement's columns, null where it gives none, and any keys that are no column. */
function newRow(
  view: unknown,
  step: PostStep,
  code: RowCode,
  { layout, steps, copied }: Program,
  extras: Extras,
): ResultRow {
  if (typeof view !== 'object' || view === null || Array.isArray(view) || isPromise(view)) {
    throw new Misuse('returned a row that is not an object.');
  }
  const given = new Map<string, unknown>(Object.entries(view));
  const row = layout.blank();
  for (const { name, keys } of code.cells) for (const key of keys) row[key] = given.get(name) ?? null;
  for (const {
    copy,
    keys: [key = ''],
  } of copied)
    row[copy] = deepCopy(row[key] ?? null);
  // It is a row of this table alone, so the optional tables beside it have none.
  for (const [, { absence }] of steps) if (absence !== undefined) row[absence] = absence === code.absence ? 0 : 1;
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
