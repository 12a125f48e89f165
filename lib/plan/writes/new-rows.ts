import type { Column } from '../../catalog/table';
import type { Expression } from '../../sql/tree';
import type { Rewriter } from '../rewriter';
import { bindingIndexes } from '../statement';
import { joinParts, type Part, sql, Template, type Values } from '../template';
import { uncheckable } from './denials';
import { constantOf } from './proof';
import type { StoredRows } from './stored-rows';
import type { TargetRules } from './target-rules';

/** Where to look for the rows of an insert, on a server that does not return them. Each select gives their keys `k`. */
export interface NewRows {
  /** How many rows the statement lists. Missing for a select. */
  readonly listed?: number;
  /** By the values that it gives for one unique key. Its slot takes a locking clause. */
  readonly given?: Template;
  /** By those for any unique key: the rows that it may meet. */
  readonly inTheWay?: Template;
  /** If the engine may number some rows: their column, a select of its `highest` value, and one with a slot for a test of it. */
  readonly counter?: { readonly isKey: boolean; readonly highest: Template; readonly numbered: Template };
  /** A trigger or a generated column may give a row another key than the statement does. */
  readonly mayRekey: boolean;
  /** How many listed rows give their key, and whether each such key is sure to be stored unchanged. */
  readonly survey: (values: Values) => { readonly keyed: number; readonly exact: boolean };
}

type Cells = readonly (Expression | undefined)[];

const SLOT: Part = { kind: 'slot', name: 'restriction' };
const BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 };

export function planNewRows(rewriter: Rewriter, rules: TargetRules, stored: StoredRows): NewRows {
  const { engine, catalog, analysed } = rewriter;
  const { table } = rules.ref;
  const { node } = rules.write;
  const { written } = rules.main;
  const rows = node.kind === 'insert' && node.source?.body.kind === 'values' ? written.rows : undefined;
  const cellsOf = (key: readonly Column[]): Cells[] =>
    (rows ?? []).map((row) =>
      key.map((column) => {
        const cell = row[written.columns.indexOf(column)];
        return cell?.kind === 'value' && cell.text === 'default' ? undefined : cell;
      }),
    );
  const uniqueKeys = table.keys
    .filter(({ plain }) => plain)
    .map(({ columns }) => columns.flatMap((name) => catalog.column(table, name) ?? []));
  const counter = table.columns.find(({ autoIncrement }) => autoIncrement);
  const isCounted =
    counter &&
    (rows
      ? cellsOf([counter]).every(([cell]) => !cell || cell.kind === 'value')
      : !written.columns.some(({ autoIncrement }) => autoIncrement));
  const key = isCounted
    ? [counter]
    : [stored.key, ...uniqueKeys].find((each) => rows && cellsOf(each).every(isSpelled));
  if (!key) {
    throw uncheckable(
      table,
      'this server has no "insert … returning" to tell which rows were stored. List plain values for a unique key, or leave the key to auto-increment.',
    );
  }

  const { qualifier } = stored.placement;
  const name = (column: Column) => `${qualifier}.${engine.quote(column.name)}`;
  const select = `select ${stored.literal(qualifier)} as k from ${stored.from} where `;
  const lookup = (columns: readonly Column[]): Part[][] => {
    const tuples = cellsOf(columns)
      .filter(isSpelled)
      .map((cells) => {
        const values = cells.map((cell, index) => {
          const value = rewriter.untouched.render(cell);
          // MySQL compares text with a number as numbers, under which `'a' = 0`.
          return /text|binary/.test(columns[index]?.type ?? '') ? sql`concat(${value})` : value;
        });
        return sql`(${joinParts(values, ', ')})`;
      });
    return tuples.length === 0 ? [] : [sql`${select}(${columns.map(name).join(', ')}) in (${joinParts(tuples, ', ')})`];
  };
  const [given] = lookup(key);
  const obstacles = [...lookup(key), ...uniqueKeys.filter((each) => !isSame(each, key)).flatMap(lookup)];
  const indexes = bindingIndexes(analysed.parsed.parameters);
  const operands = cellsOf(key)
    .filter(isSpelled)
    .map((cells) => cells.map((cell) => constantOf(cell, indexes)));
  return {
    listed: rows?.length,
    given: given && new Template(sql`${given}${engine.allRows}${SLOT}`, engine),
    inTheWay:
      obstacles.length > 0
        ? new Template(sql`${joinParts(obstacles, ' union all ')}${engine.allRows}`, engine)
        : undefined,
    counter: isCounted
      ? {
          isKey: isSame(key, stored.key),
          highest: new Template(
            [`select cast(max(${name(counter)}) as char) as highest from ${stored.from} limit 1`],
            engine,
          ),
          numbered: new Template(sql`${select}${name(counter)} ${SLOT}${engine.allRows}`, engine),
        }
      : undefined,
    mayRekey: table.triggers || [...key, ...stored.key].some(({ computed }) => computed),
    survey: (values) => {
      const keys = operands
        .map((row) => row.map((operand) => operand(values)))
        .filter(([value]) => !isCounted || (value !== null && value !== undefined));
      const exact = keys.every((row) => key.every((column, index) => fits(column, row[index])));
      return { keyed: keys.length, exact };
    },
  };
}

function isSpelled(cells: Cells): cells is readonly Expression[] {
  return cells.every((cell) => cell?.kind === 'value');
}

function isSame(a: readonly Column[], b: readonly Column[]): boolean {
  return a.length === b.length && a.every((column, index) => column === b[index]);
}

/** Whether a column stores a value unchanged, even under `ignore`, which cuts values to size. */
function fits({ type, typeName, fullType = '', collation = '', autoIncrement }: Column, value: unknown): boolean {
  const size = Number(/\((\d+)\)/.exec(fullType)?.[1]);
  if (type === 'binary')
    return Buffer.isBuffer(value) && (typeName === 'binary' ? value.length === size : value.length <= size);
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') return false;
  const text = String(value);
  if (type === 'text') {
    const characters = collation.startsWith('utf8mb4') ? /^[^\p{Cs}]*$/u : /^[ -~]*$/;
    return typeof value === 'string' && text.length <= size && characters.test(text) && !text.endsWith(' ');
  }
  const bits = BITS[typeName];
  if (bits === undefined || !/^-?\d+$/.test(text)) return false;
  const number = BigInt(text);
  const fitted = fullType.includes('unsigned') ? BigInt.asUintN(bits, number) : BigInt.asIntN(bits, number);
  // A zero asks for a number under one `sql_mode`, and is one under another.
  return fitted === number && !(autoIncrement && number === 0n);
}
