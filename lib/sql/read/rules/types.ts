import { spelling } from '../brackets';
import type { Scanner } from '../scanner';
import { words } from './rule';

const LONG_TYPES = ['double precision', 'character varying', 'char varying', 'bit varying'];
const ZONES = ['with time zone', 'without time zone'];

const INTERVAL_FIELDS = words('year month day hour minute second');

export const INTERVAL_UNITS = words(`microsecond second minute hour day week month quarter year second_microsecond
  minute_microsecond minute_second hour_microsecond hour_second hour_minute day_microsecond day_second day_minute
  day_hour year_month`);

/** Consumes the type after `::`. */
export function takeType(scan: Scanner): void {
  const isInterval = scan.word() === 'interval';
  if (!scan.take(...LONG_TYPES)) {
    do scan.name();
    while (scan.take('.'));
  }
  if (isInterval) takeIntervalFields(scan);
  takeSizes(scan, '(');
  scan.take(...ZONES);
  while (takeSizes(scan, '['));
}

/** Consumes the `day to second` of PostgreSQL's interval types and literals. */
export function takeIntervalFields(scan: Scanner): void {
  if (scan.take(...INTERVAL_FIELDS) && scan.take('to') && !scan.take(...INTERVAL_FIELDS)) scan.refuse();
}

/** Consumes a type that runs to the end of its bracket, as in `cast(x as char(8) character set utf8)`. */
export function takeTypeToEnd(scan: Scanner): void {
  scan.name();
  while (scan.peek()) if (!takeSizes(scan, '(') && !takeSizes(scan, '[') && !scan.take('.')) scan.name();
}

/** Consumes the type of `timestamp with time zone '…'`, if a string does follow it. */
export function takeLiteralType(scan: Scanner): boolean {
  const from = scan.at;
  if (!scan.take(...LONG_TYPES)) scan.at++;
  scan.take(...ZONES);
  if (scan.peek()?.kind === 'string') return true;
  scan.at = from;
  return false;
}

function takeSizes(scan: Scanner, bracket: string): boolean {
  const group = scan.takeGroup(bracket);
  if (group?.items.some((item) => item.kind === 'group' || spelling(item) === 'select')) {
    scan.at--;
    scan.refuse();
  }
  return group !== undefined;
}
