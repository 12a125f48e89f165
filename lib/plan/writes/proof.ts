import type { Column } from '../../catalog/table';
import { isDate } from '../../common/kinds';
import type { Engine } from '../../dialects/dialect';
import { sameColumn, type Written } from '../../sql/analysis';
import { conjuncts, contains, type Expression, isOperation, unbracketed } from '../../sql/tree';
import { attributeOf, attributeValue } from '../conditions/bound-values';
import { bindingOf, columnsRead, type Condition, type Filter } from '../conditions/condition';
import { bindingIndexes, isBindable, List } from '../statement';
import type { Values } from '../template';
import { feeds } from './self-reference';

/** Whether rows pass a check, judged from the values alone. Undefined where the database has to decide. */
export type Proof = (values: Values) => Verdict;

type Verdict = boolean | undefined;

const UNKNOWN = Symbol('unknown');

type Operand = (values: Values) => unknown;
type RowTest = (values: Values, cell: (column: Column) => unknown) => Verdict;

const COMPARISONS: Readonly<Record<string, (a: bigint, b: bigint) => boolean>> = {
  '=': (a, b) => a === b,
  in: (a, b) => a === b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
  '<>': (a, b) => a !== b,
  '!=': (a, b) => a !== b,
};

const undecided = () => undefined;

/** Three-valued `or` if `decisive` is true, and `and` if it is false. */
function combine<Item>(items: readonly Item[], decisive: boolean, judge: (item: Item) => Verdict): Verdict {
  let result: Verdict = !decisive;
  for (const item of items) {
    const verdict = judge(item);
    if (verdict === decisive) return decisive;
    if (verdict === undefined) result = undefined;
  }
  return result;
}

/** Reads a literal or a binding. Anything else is a symbol, which equals nothing. */
export function constantOf(expression: Expression | undefined, indexes: ReadonlyMap<number, number>): Operand {
  if (expression?.kind !== 'value') return () => UNKNOWN;
  const { type, text, start } = expression;
  const index = indexes.get(start);
  if (type === 'placeholder' && index !== undefined) return (values) => values.sources[0]?.[index];
  const words: Record<string, unknown> = { true: true, false: false, null: null, default: undefined };
  const value =
    type === 'number' && /^\d{1,15}$/.test(text)
      ? Number(text)
      : type === 'string' && /^'[^'\\]*'$/.test(text)
        ? text.slice(1, -1)
        : type === 'word' && text in words
          ? words[text]
          : UNKNOWN;
  return () => value;
}

/** A value in the form in which this column is sure to store and compare it; undefined if the engine might convert it. */
function canonical(column: Column, value: unknown): bigint | string | undefined {
  if (column.type === 'text' || column.type === 'uuid')
    return typeof value === 'string' && !/\s$|[\0\ud800-\udfff]|^$/.test(value) ? value : undefined;
  if (column.type === 'boolean') return typeof value === 'boolean' ? BigInt(value) : undefined;
  if (column.type !== 'integer') return undefined;
  const whole =
    typeof value === 'boolean' ||
    Number.isSafeInteger(value) ||
    ((typeof value === 'string' || typeof value === 'bigint') && /^(0|-?[1-9]\d{0,14})$/.test(String(value)));
  return whole ? BigInt(value as string) : undefined;
}

/** In place of a NULL the engine may store a default or a number, and MySQL numbers a row that is given a zero. */
function isReplaced(column: Column, value: unknown): boolean {
  return value === null ? !column.nullable : column.autoIncrement && canonical(column, value) === 0n;
}

export function isStoredAsGiven(column: Column, value: unknown): boolean {
  return !column.computed && !isReplaced(column, value) && (value === null || canonical(column, value) !== undefined);
}

export interface Evidence {
  readonly written: Written;
  /** Of the statement's placeholders. */
  readonly indexes: ReadonlyMap<number, number>;
  /** The engine stores a value as given or fails, and never adjusts it. */
  readonly exact: boolean;
  readonly engine: Engine;
}

/** With `held`, the rows satisfied the condition before the write. */
export function prove(check: Filter, { written, indexes, exact, engine }: Evidence, held: boolean): Proof {
  const { condition } = check;
  const { table } = written.ref;
  if (!condition) return () => held || undefined;
  if (condition.never) return () => held;
  if (table.triggers || table.kind !== 'table') return undecided;
  const isUntouched = (part: Expression) =>
    !(feeds(check, written) && contains(part, (each) => each.kind === 'subquery')) &&
    columnsRead(condition, part).every((column) => !column.computed && !written.columns.includes(column));
  const open = conjuncts(condition.parsed.tree).filter((part) => !held || !isUntouched(part));
  if (open.length === 0) return () => true;
  if (!written.rows) return undecided;

  const own = bindingIndexes(condition.parsed.parameters);
  const operandOf = (operand: Expression, list = false): Operand => {
    const position = operand.kind === 'value' ? own.get(operand.start) : undefined;
    if (position !== undefined) {
      const { source, index } = bindingOf(check, position);
      return (values) => values.sources[source]?.[index];
    }
    if (operand.kind !== 'value' || operand.type !== 'attribute') return constantOf(operand, own);
    const attribute = attributeOf(
      operand.text,
      { policy: condition.policy, engine, expected: condition.expected.get(operand.start) },
      list,
    );
    return (values) => attributeValue(attribute, values.subject);
  };
  const tests = open.map((part) => testOf(part, condition, operandOf));
  const positions = new Map(written.columns.map((column, index) => [column, index]));
  const rows = written.rows.map((row) => row.map((cell) => constantOf(cell, indexes)));
  return (values) =>
    combine(rows, false, (row) => {
      const cell = (column: Column) => {
        const value = column.computed || !exact ? UNKNOWN : row[positions.get(column) ?? -1]?.(values);
        return isReplaced(column, value) ? UNKNOWN : value;
      };
      return combine(tests, false, (test) => test(values, cell));
    });
}

function testOf(
  written: Expression,
  condition: Condition,
  operand: (expression: Expression, list?: boolean) => Operand,
): RowTest {
  const part = unbracketed(written);
  if (part.kind !== 'operation') return undecided;
  if (isOperation(part, 'and') || part.operators.every((operator) => operator === 'or')) {
    const tests = part.operands.map((each) => testOf(each, condition, operand));
    return (values, cell) => combine(tests, part.operators[0] === 'or', (test) => test(values, cell));
  }
  const { operators, operands } = part;
  const [operator = '', more] = operators;
  const [left, right] = operands;
  if (more !== undefined || !left || !right) return undecided;
  const columnOf = (side: Expression) => {
    const flow = side.kind === 'column' ? sameColumn(condition.analysis.sites.get(side)?.output) : undefined;
    return flow?.ref === condition.row ? flow?.column : undefined;
  };

  if (operator === 'is not' && right.kind === 'value' && right.text === 'null') {
    const [column, value] = [columnOf(left), operand(left)];
    return (values, cell) => {
      const given = column ? cell(column) : value(values);
      const solid = column ? canonical(column, given) !== undefined : isBindable(given) && !isDate(given);
      return given === null ? false : solid || undefined;
    };
  }
  const [near, far] = operator === '=' && !columnOf(left) ? [right, left] : [left, right];
  const column = columnOf(near);
  const compare = COMPARISONS[operator];
  if (!column || !compare) return undecided;
  const listed = operator === 'in' && isOperation(far, '()') ? far.operands : undefined;
  const others = (listed ?? [far]).map((each) => operand(each, listed?.length === 1));
  return (values, cell) => {
    const stored = canonical(column, cell(column));
    const given = others.map((other) => other(values));
    const members =
      operator === 'in' ? given.flatMap((value): unknown => (value instanceof List ? value.values : value)) : given;
    return combine(members, true, (member) => {
      const other = canonical(column, member);
      if (member === null || cell(column) === null) return false;
      if (typeof stored === 'bigint' && typeof other === 'bigint') return compare(stored, other);
      // Unequal texts may still be equal under the column's collation.
      return (stored !== undefined && stored === other && (operator === '=' || operator === 'in')) || undefined;
    });
  };
}
