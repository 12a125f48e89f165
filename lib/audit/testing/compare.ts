import { isDeepStrictEqual } from 'node:util';
import { isDate } from '../../common/kinds';
import type { Row } from './test-file';

/** A line of a diff: a row that is as expected, one that did not come, or one that should not have. */
export interface RowDiff {
  readonly status: 'same' | 'missing' | 'unexpected';
  readonly row: Row;
}

export function diffRows(expected: readonly Row[], actual: readonly Row[], ordered: boolean): RowDiff[] {
  const left = new Map(actual.entries());
  const lines = expected.flatMap((row, position): RowDiff[] => {
    const [index] = [...left].find(([at, each]) => (!ordered || at === position) && isSameRow(row, each)) ?? [];
    if (index !== undefined) left.delete(index);
    if (index !== undefined) return [{ status: 'same', row }];
    const other = ordered ? left.get(position) : undefined;
    if (other) left.delete(position);
    return [{ status: 'missing', row }, ...(other ? [{ status: 'unexpected' as const, row: other }] : [])];
  });
  return [...lines, ...[...left.values()].map((row) => ({ status: 'unexpected' as const, row }))];
}

function isSameRow(expected: Row, actual: Row): boolean {
  const columns = Object.keys(expected);
  return (
    columns.length === Object.keys(actual).length &&
    columns.every((column) => Object.hasOwn(actual, column) && isSameValue(expected[column], actual[column]))
  );
}

/** Drivers differ on what is a number, a boolean, a date or JSON, and one file has to pass on all of them. */
function isSameValue(expected: unknown, actual: unknown): boolean {
  if (expected === null || actual === null || actual === undefined) return expected === (actual ?? null);
  if (typeof expected === 'boolean') return actual === expected || actual === Number(expected);
  if (typeof expected === 'number') {
    const numeric = typeof actual === 'string' ? /^-?\d+(\.\d+)?$/.test(actual) : typeof actual !== 'object';
    return numeric && Number(actual) === expected;
  }
  if (typeof expected === 'string') {
    if (!isDate(actual)) return expected === (Buffer.isBuffer(actual) ? actual.toString() : actual);
    // Drivers read a date without a zone as local time.
    const time = /^\d{4}-\d\d-\d\d$/.test(expected) ? `${expected}T00:00` : expected.replace(' ', 'T');
    return new Date(time).getTime() === actual.getTime();
  }
  return isDeepStrictEqual(expected, typeof actual === 'string' ? parseJson(actual) : actual);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
