import { type Analysis, sameColumn } from '../../sql/analysis';
import { type Expression, isOperation, partsOf, unbracketed } from '../../sql/tree';

export type Expected = 'text' | 'number';

const COMPARISON = /^(==?|<>|!=|<=>|[<>]=?|(not )?in|(not )?between,between and)$/;
const ORDERING = /^([<>]=?|(not )?between,between and)$/;

/**
 * What the values in a condition are compared with, by their offset. Engines convert in ways that widen a filter: on
 * MySQL `'7f3a' = 7`, on SQLite `'3' >= 5`, and PostgreSQL compares two bare bindings as text, under which 3 is more than 10.
 */
export function expectedTypes(condition: Expression, { exposed, sites }: Analysis): Map<number, Expected> {
  const expected = new Map<number, Expected>();
  const isAttribute = (side: Expression) => side.kind === 'value' && side.type === 'attribute';
  const typeOf = (side: Expression): Expected | undefined => {
    if (side.kind === 'value') return side.type === 'number' ? 'number' : side.type === 'string' ? 'text' : undefined;
    return side.kind === 'column' && sameColumn(sites.get(side)?.output)?.column.type === 'text' ? 'text' : undefined;
  };
  const visit = (expression: Expression): void => {
    partsOf(expression).forEach(visit);
    const operators = expression.kind === 'operation' ? expression.operators.join() : '';
    if (!COMPARISON.test(operators)) return;
    const sides = partsOf(expression).flatMap((side) =>
      isOperation(side, '()') ? side.operands.map(unbracketed) : [side],
    );
    // In `(a, b) = (c, d)` the sides are not all compared with each other.
    if (partsOf(expression)[0] !== sides[0]) return;
    const type = sides.every(isAttribute) && ORDERING.test(operators) ? 'number' : sides.map(typeOf).find(Boolean);
    const byColumn = sides.some((side) => side.kind !== 'value');
    for (const side of sides)
      if (type && side.kind === 'value' && (type === 'text' || !byColumn)) expected.set(side.start, type);
  };
  [condition, ...exposed].forEach(visit);
  return expected;
}

/** Undefined if the value cannot be of that type. */
export function asExpected(value: unknown, expected: Expected | undefined): unknown {
  if (expected === 'text') return ['number', 'bigint', 'boolean'].includes(typeof value) ? String(value) : value;
  if (expected !== 'number' || typeof value !== 'string') return value;
  if (/^-?\d{1,15}(\.\d+)?$/.test(value)) return Number(value);
  return /^-?\d+$/.test(value) ? BigInt(value) : undefined;
}
