import { type Column, type Table, visibleColumns } from '../catalog/table';
import { groupBy } from '../common/collections';
import { EstrelaError, printable } from '../common/errors';
import { didYouMean } from '../common/suggest';
import { type Engine, qualifiedName } from '../dialects/dialect';
import { withPlaceholders } from '../plan/conditions/compose';
import type { Planner } from '../plan/planner';
import type { Question } from '../plan/selection';
import { isBindable, type Statement } from '../plan/statement';
import { joinParts, type Part, sql } from '../plan/template';
import { parseColumn } from '../policy/column-spec';
import type { Request } from './execution';
import { prepare } from './prepare';

/** Turns a call of `permitted` into one select, which is then planned and run like any other. */

export interface Asking {
  readonly action: Question['action'];
  readonly table: string;
  readonly keys: readonly unknown[];
  readonly columns?: readonly string[];
}

export interface Lookup {
  /** For each row that it finds, it selects the numbers of the keys that mean it. */
  readonly statement: Statement;
  readonly question: Question;
  /** Such a number, for each of the given keys. */
  readonly numbers: readonly number[];
}

/** Each is bound twice, and SQLite takes 32,766 bindings. */
const MOST_VALUES = 10_000;
/** Each takes a column of the select. */
const MOST_SPELLINGS = 100;

export async function planLookup(request: Request, { action, table: name, keys, columns }: Asking): Promise<Lookup> {
  const [
    table,
    {
      inputs: { catalog, engine },
    },
  ] = await findTable(request, name);
  const key = catalog.primaryKey(table);
  if (!key)
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      printable(`permitted() goes by the primary key, and "${name}" has none.`),
    );
  const all = visibleColumns(table).map((column) => column.name);
  const unknown = columns?.find((column) => !catalog.column(table, column));
  if (unknown !== undefined)
    throw new TypeError(printable(`The table "${name}" has no column "${unknown}".${didYouMean(unknown, all)}`));

  const distinct = new Map<string, number>();
  const tuples: unknown[][] = [];
  const numbers = keys.map((each) => {
    const values = valuesOf(each, key);
    const text = JSON.stringify(
      values.map((value) => [typeof value, typeof value === 'bigint' ? String(value) : value]),
    );
    if (!distinct.has(text)) distinct.set(text, tuples.push(values) - 1);
    return distinct.get(text) ?? -1;
  });
  if (tuples.length * key.length > MOST_VALUES)
    throw new EstrelaError(
      'LIMIT_EXCEEDED',
      `permitted() takes ${MOST_VALUES} values of keys at most. Ask for one page of rows at a time.`,
    );
  const question = { action, columns: action === 'delete' ? all : (columns ?? all) };
  return { statement: selectOf(table, key, tuples, engine), question, numbers };
}

/** As a statement would, so a table that is new, or in another schema, is found. Nothing is sent for one that is known. */
async function findTable(request: Request, name: string): Promise<readonly [Table, Planner]> {
  const { schema, table } = parseColumn(`${name}.*`) ?? {};
  if (table === undefined) throw new TypeError(printable(`Cannot read "${name}" as a table.`));
  const { session, askCatalog } = request.connection;
  const { quote } = session.engine ?? (await session.readSettings(askCatalog));
  const statement = {
    sql: `select 1 from ${[schema ?? [], table].flat().map(quote).join('.')}`,
    bindings: [],
    native: true,
  };
  const outcome = await prepare({ ...request, statement, question: { action: 'read', columns: [] } }, 'shadow');
  const found = outcome.selected?.analysed.analysis.refs[0]?.table;
  if (found && outcome.planner) return [found, outcome.planner];
  throw 'error' in outcome ? outcome.error : new RangeError('The select has no table.');
}

function valuesOf(given: unknown, key: readonly Column[]): unknown[] {
  const isRow = typeof given === 'object' && given !== null && !isBindable(given);
  const values = key.map(({ name }) =>
    isRow ? (given as Record<string, unknown>)[name] : key.length === 1 ? given : undefined,
  );
  if (values.every(isBindable)) return values;
  const names = key.map(({ name }) => name).join(' and ');
  throw new TypeError(
    printable(`Each key must be ${key.length === 1 ? `a value of ${names}` : `an object with ${names}`}.`),
  );
}

/** Equal for values that some type or collation may take for the same, such as `'01'` and `1`, or `'É'` and `'e'`. */
function likenessOf(value: unknown, { typeName }: Column): string {
  // A date has too many spellings to tell.
  const text = /date|time/.test(typeName) ? '' : String(value);
  if (Number.isFinite(Number(text))) return String(Number(text));
  return text
    .normalize('NFKD')
    .toUpperCase()
    .replace(/[^\p{L}\p{N}]/gu, '');
}

/** A `case` finds one key for a row, so the keys are dealt into lists in which no two are alike. */
function apart(key: readonly Column[], tuples: readonly (readonly unknown[])[]): number[][] {
  const lists: number[][] = [];
  for (const alike of groupBy([...tuples.entries()], ([, tuple]) =>
    key.map((column, place) => likenessOf(tuple[place], column)).join(),
  ).values())
    for (const [place, [row]] of alike.entries()) (lists[place % MOST_SPELLINGS] ??= []).push(row);
  return lists;
}

/** The engine says which key a row answers to, since only it knows which values are equal. */
function selectOf(
  table: Table,
  key: readonly Column[],
  tuples: readonly (readonly unknown[])[],
  engine: Engine,
): Statement {
  const names = key.map(({ name }) => engine.quote(name));
  const values = tuples.flat();
  const value = (row: number, place: number): Part[] => [
    { kind: 'binding', source: 0, index: row * key.length + place },
  ];
  const armOf = (row: number) =>
    sql`when ${joinParts(
      names.map((name, place) => sql`${name} = ${value(row, place)}`),
      ' and ',
    )} then ${String(row)}`;
  const cases = apart(key, tuples).map(
    (rows, place) => sql`case ${joinParts(rows.map(armOf), ' ')} else -1 end as n${String(place)}`,
  );
  const lists = names.map(
    (name, place) =>
      sql`${name} in (${joinParts(
        tuples.map((_, row) => value(row, place)),
        ', ',
      )})`,
  );
  const { text, holes } = withPlaceholders(
    sql`select ${joinParts(cases, ', ')} from ${qualifiedName(engine, table)} where ${joinParts(lists, ' and ')}${engine.allRows}`,
    engine,
  );
  return {
    sql: text,
    bindings: holes.map((hole) => (hole.kind === 'binding' ? values[hole.index] : undefined)),
    native: true,
  };
}
