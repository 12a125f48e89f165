import { isDeepStrictEqual } from 'node:util';
import { isDate, isPlainObject } from '../../common/kinds';
import type { PostStep } from '../../plan/masks/post-plan';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { ResultRow } from '../connection';
import { Misuse } from '../handlers';
import type { Key, Layout } from './layout';

/**
 * The copying between a result's rows and a handler's, compiled for one layout. Access by a computed key costs more
 * for each row than the driver takes to read it, so the keys are written into code, as JSON strings. The loops are
 * there too, since one loop for all layouts could not inline them.
 */

/** Ties a handler's row to the row of the result, by number. It is enumerable, so that a spread copy keeps it. */
export const SOURCE = Symbol('estrela.row');

export type HandlerRow = Record<string, unknown> & { [SOURCE]?: number };

export interface Cell {
  readonly name: string;
  readonly change: PostStep['columns'][number]['change'];
  /** The first is read. */
  readonly keys: readonly Key[];
  /** Where a copy of the value as stored is kept, if that is read in its place. */
  readonly copy?: string;
}

export interface RowCode {
  readonly cells: readonly Cell[];
  /** The key of the column that tells an outer join's empty side. */
  readonly absence?: Key;
  /** The rows for the handler, numbered from `base`. */
  readonly viewsOf: (rows: readonly ResultRow[], base: number) => HandlerRow[];
  /** Throws if the handler has changed what it may not. */
  readonly writeBack: (view: HandlerRow, row: ResultRow) => void;
  /** Does that for as many leading views as are still in their rows' places, and says how many those are. */
  readonly writeBackInOrder: (views: readonly unknown[], rows: readonly ResultRow[], base: number) => number;
}

function compile(body: string, helpers: Readonly<Record<string, unknown>> = {}): unknown {
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const make = new Function(...Object.keys(helpers), `'use strict'; return ${body};`) as (
    ...args: unknown[]
  ) => unknown;
  return make(...Object.values(helpers));
}

const at = (key: Key | undefined) => `[${JSON.stringify(key)}]`;

/** A handler can change a JSON value, a date or a buffer in place. */
export function deepCopy(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(deepCopy);
  if (isDate(value)) return new Date(value);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  // An object of any other class may have state that cannot be copied.
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, deepCopy(member)]));
}

function forbid(name: string): never {
  throw new Misuse(`changed "${name}", which is not among the policy's "masks".`);
}

export function compileRowCode(step: PostStep, position: number, layout: Layout): RowCode {
  const cells = step.columns.map(({ name, change, places, fromCopy }): Cell => {
    const keys = places.flatMap((place) => layout.keyOf(place) ?? []);
    if (keys.length === 0) throw new RangeError(`The column "${name}" has no place in the result.`);
    return { name, change, keys, copy: fromCopy ? `${RESERVED_PREFIX}${position} ${name}` : undefined };
  });
  const known = new Set([...cells.map((cell) => cell.name), ...step.idle]);

  const copies = cells.map(
    ({ name, keys, copy }) =>
      `this${at(name)} = ${copy === undefined ? `row${at(keys[0])}` : `deepCopy(row${at(copy)})`};`,
  );
  const View = compile(`function Row(row, source) { ${copies.join(' ')} this[SOURCE] = source; }`, {
    SOURCE,
    deepCopy,
  }) as { readonly prototype: object };
  // As `undefined`, a column that was not fetched would quietly turn `if (row.private)` off.
  for (const { name } of step.table.columns.filter((column) => !known.has(column.name) && column.name !== 'then')) {
    Object.defineProperty(View.prototype, name, {
      get: () => {
        throw new Misuse(`read the column "${name}", which the statement does not select. List it under "needs".`);
      },
      set: () => forbid(name),
    });
  }

  const backs = cells.map(({ name, change, keys, copy }) => {
    const [theirs, ours] = [`view${at(name)}`, `row${at(copy ?? keys[0])}`];
    const changed = `${theirs} !== ${ours} && !same(${theirs}, ${ours})`;
    const store = `${keys.map((key) => `row${at(key)} = `).join('')}${theirs} ?? null;`;
    // What it has been given is the value as stored, which must not take the place of an earlier handler's mask.
    if (change === 'kept') return copy === undefined ? store : `if (${changed}) ${store}`;
    return change === 'ignored' ? '' : `if (${changed}) forbid(${JSON.stringify(name)});`;
  });
  // A misspelt mask would otherwise leave the true value in place.
  const strays = `let count = 0; for (const name in view) count++;
    if (count !== ${cells.length}) for (const name in view) if (!known.has(name)) forbid(name);`;
  const writeBack = compile(`(view, row) => { ${backs.join(' ')} ${strays} }`, {
    same: isDeepStrictEqual,
    forbid,
    known,
  }) as RowCode['writeBack'];
  const inOrder = `(views, rows, base) => {
    let index = 0;
    for (; index < rows.length && views[index]?.[SOURCE] === base + index; index++) writeBack(views[index], rows[index]);
    return index;
  }`;
  return {
    cells,
    absence: step.absence === undefined ? undefined : layout.keyOf(step.absence),
    viewsOf: compile(`(rows, base) => { ${mapping('new View(row, base + index)')} }`, { View }) as RowCode['viewsOf'],
    writeBack,
    writeBackInOrder: compile(inOrder, { SOURCE, writeBack }) as RowCode['writeBackInOrder'],
  };
}

/** The code that returns an expression for each `row` of `rows`. */
function mapping(expression: string): string {
  return `const made = new Array(rows.length);
    for (let index = 0; index < rows.length; index++) { const row = rows[index]; made[index] = ${expression}; }
    return made;`;
}

export type Strip = (rows: readonly ResultRow[]) => ResultRow[];

/** A function that copies rows without the columns that the rewriter added. */
export function compileStrip({ own, positional, prototype }: Layout): Strip {
  const members = own.map((key) => `${key === '__proto__' ? at(key) : JSON.stringify(key)}: row${at(key)}`);
  if (prototype !== Object.prototype) members.push('__proto__: prototype');
  const copy = positional ? `[${own.map((key) => `row${at(key)}`).join(', ')}]` : `{ ${members.join(', ')} }`;
  return compile(`(rows) => { ${mapping(copy)} }`, { prototype }) as Strip;
}
