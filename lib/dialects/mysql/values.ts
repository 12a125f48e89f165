import type { Column } from '../../catalog/table';
import type { Brackets } from '../dialect';
import { asColumn } from './collations';

/** How a column's values are written as literals, and get its type back. */

const SPATIAL = /^(multi)?(point|linestring|polygon)$|^geom/;

export function literal(expression: string, { type, typeName }: Column): string {
  if (type === 'integer' || type === 'decimal') return `cast(${expression} as char)`;
  // Only as a double does a float print all its digits.
  if (type === 'float' || typeName === 'bit') return `cast(${expression} + ${type === 'float' ? '0e0' : '0'} as char)`;
  if (type === 'binary' || SPATIAL.test(typeName)) return `concat('x''', hex(${expression}), '''')`;
  return `concat('_utf8mb4 x''', hex(convert(${expression} using utf8mb4)), '''')`;
}

export function castTo(column: Column): Brackets {
  if (column.fullType === 'json' && column.typeName !== 'json') return ['json_compact(', ')'];
  const name = castName(column);
  if (name !== undefined) return ['cast(', ` as ${name})`];
  return (column.collation === undefined ? undefined : asColumn({ ...column, type: 'text' })) ?? ['(', ')'];
}

/** MySQL 5.7 has no cast to `float` or `double`. */
export function castWithoutFloats(column: Column): Brackets {
  return column.type === 'float' ? ['((', ') + 0e0)'] : castTo(column);
}

function castName({ type, typeName, fullType = '' }: Column): string | undefined {
  const size = /\([\d,]+\)/.exec(fullType)?.[0] ?? '';
  if (type === 'integer' || typeName === 'year') return fullType.includes('unsigned') ? 'unsigned' : 'signed';
  if (type === 'binary') return 'binary';
  if (/^(decimal|date|datetime|timestamp|time)$/.test(typeName))
    return typeName.replace('timestamp', 'datetime') + size;
  return /^(float|double|uuid|inet4|inet6|json)$/.test(typeName) ? typeName : undefined;
}
