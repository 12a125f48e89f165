import { EstrelaError } from '../common/errors';
import { isDate } from '../common/kinds';
import type { Engine } from '../dialects/dialect';
import { type Token, tokenize } from '../sql/read/lexer';
import type { Syntax } from '../sql/syntax';

/** SQL and its bindings. As Knex compiles it, it has `?` for each. */
export interface Statement {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  /** The text is as the server is to see it, and Knex does not number its question marks. */
  readonly native?: boolean;
}

/** The bindings of a whole `in (?, ?, …)`, standing in for one. */
export class List {
  constructor(readonly values: readonly unknown[]) {}
}

const LIST_START = ' in (?, ?';

/** Folds each `in (?, ?, …)` into `in (?)`, so that lists of any length share one plan. */
export function collapseLists(statement: Statement): Statement {
  const { sql, bindings } = statement;
  if (!sql.includes(LIST_START)) return statement;
  const collapsed: unknown[] = [];
  let text = '';
  let [from, taken] = [0, 0];
  for (let at = sql.indexOf(LIST_START); at >= 0; at = sql.indexOf(LIST_START, at + 1)) {
    let end = at + LIST_START.length;
    let length = 2;
    for (; sql.startsWith(', ?', end); end += 3) length++;
    if (sql[end] !== ')') continue;
    const before = sql.slice(from, at);
    for (let count = countMarks(before); count > 0; count--) collapsed.push(bindings[taken++]);
    collapsed.push(new List(bindings.slice(taken, (taken += length))));
    text += `${before} in (?`;
    from = at = end;
  }
  if (from === 0 || taken > bindings.length) return statement;
  return { sql: text + sql.slice(from), bindings: collapsed.concat(bindings.slice(taken)) };
}

/** The question marks that Knex counts as bindings, wherever they stand. */
export function countMarks(sql: string): number {
  let count = 0;
  for (let at = sql.indexOf('?'); at >= 0; at = sql.indexOf('?', at + 1)) if (sql[at - 1] !== '\\') count++;
  return count;
}

function isScalar(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object') return typeof value !== 'function' && typeof value !== 'symbol';
  return value === null || ((isDate(value) || Buffer.isBuffer(value)) && !('toSqlString' in value));
}

/**
 * MySQL drivers write bindings into the text, where an array becomes a list and an object becomes SQL. Arrays are
 * spelled out here, so that what is read is what the server gets. Objects are refused.
 */
export function spellOutArrays(statement: Statement, syntax: Syntax): Statement {
  const { sql, bindings } = statement;
  if (!syntax.features.has('client-side-bindings') || bindings.every(isScalar)) return statement;
  const flat: unknown[] = [];
  const spell = (value: unknown, position: number, depth: number): string => {
    if (Array.isArray(value) && depth < 3) {
      const members = value.map((member) => spell(member, position, depth + 1)).join(', ');
      return depth === 0 ? members : `(${members})`;
    }
    if (!isScalar(value)) {
      const kind = typeof value === 'number' ? 'not a finite number' : 'an object';
      const message = `Binding ${position + 1} is ${kind}, which the MySQL driver would turn into SQL. Pass a string, number, boolean, Date or Buffer.`;
      throw new EstrelaError('UNSUPPORTED_SQL', message);
    }
    flat.push(value);
    return '?';
  };
  const marks = tokenize(sql, syntax).filter((token) => token.kind === 'placeholder');
  if (marks.length !== bindings.length) throw bindingMismatch(marks.length, bindings.length);
  const text = marks.map(
    (mark, index) => sql.slice(marks[index - 1]?.end ?? 0, mark.start) + spell(bindings[index], index, 0),
  );
  return { sql: text.join('') + sql.slice(marks.at(-1)?.end ?? 0), bindings: flat };
}

export function bindingMismatch(placeholders: number, bindings: number): EstrelaError {
  return new EstrelaError(
    'UNSUPPORTED_SQL',
    `The statement has ${placeholders} placeholders and ${bindings} bindings. A question mark inside a string or comment is no placeholder: bind the whole string.`,
  );
}

/** Knex's text as the server will see it. For PostgreSQL, Knex numbers every question mark that has no backslash. */
export function nativeText({ sql, native }: Statement, syntax: Syntax): string {
  if (native || !syntax.features.has('numbered-placeholders')) return sql;
  let count = 0;
  return sql.replace(/(?<!\\)(\\*)\?/g, (_, escapes: string) => (escapes.length % 2 === 1 ? '?' : `$${++count}`));
}

/** Whether a user's attribute can be bound. */
export function isBindable(value: unknown): boolean {
  return value !== undefined && isScalar(value);
}

function holds(value: unknown, pattern: RegExp): boolean {
  return Array.isArray(value)
    ? value.some((each) => holds(each, pattern))
    : typeof value === 'string' && pattern.test(value);
}

/** Refuses text that the driver would change after it has been checked. */
export function requireSendable({ sql, bindings }: Statement, { unsendable }: Engine): void {
  if (!unsendable || !holds([sql, bindings], unsendable)) return;
  throw new EstrelaError(
    'UNSUPPORTED_SQL',
    'The statement or one of its values has a character that the charset of the connection lacks, and this driver would send another in its place, which can be a quote. Set the charset to utf8mb4.',
  );
}

/** Refuses a statement that has too many bindings only since it was rewritten. */
export function requireRoom(
  { bindings }: Statement,
  given: readonly unknown[],
  { mostBindings = Infinity }: Engine,
): void {
  if (bindings.length <= mostBindings) return;
  const own = given.reduce<number>((sum, value) => sum + (value instanceof List ? value.values.length : 1), 0);
  if (own > mostBindings) return;
  throw new EstrelaError(
    'LIMIT_EXCEEDED',
    `With its policies the statement has ${bindings.length} bindings, ${own} of them its own, and the database takes ${mostBindings}. Send it in smaller parts, as batchInsert does.`,
  );
}

/** The position of each placeholder among the bindings, by its offset in the text. */
export function bindingIndexes(parameters: readonly Token[]): Map<number, number> {
  return new Map(
    parameters.filter((token) => token.kind === 'placeholder').map((token, index) => [token.start, index]),
  );
}
