import type { Column } from '../../catalog/table';
import { setOf } from '../../common/collections';
import type { Engine } from '../../dialects/dialect';

/** What a value is compared with, as far as it matters to which values it may be. */
export type OperandType =
  | 'integer'
  | 'number'
  /** A boolean, or a small integer that stands for one. */
  | 'flag'
  | 'text'
  | 'time'
  | 'json'
  | 'array'
  /** Any one value. Where the engine would convert it to the other side's type, it raises an error if it cannot. */
  | 'scalar';

const NAMES: readonly [RegExp, OperandType][] = [
  [/\[|\barray\b/, 'array'],
  [/^jsonb?\b/, 'json'],
  [/^(tinyint|bool|boolean)\b/, 'flag'],
  [/\b((small|medium|big)?int(eger|\d)?|(un)?signed|year)\b/, 'integer'],
  [/^(dec|decimal|numeric|float\d?|double|real)\b/, 'number'],
  [/char|text|clob|^(enum|set)$/, 'text'],
  [/^(date|datetime|timestamp)\b/, 'time'],
];

const FUNCTIONS: readonly [ReadonlySet<string>, OperandType][] = [
  [
    setOf(`lower upper lcase ucase trim ltrim rtrim btrim concat concat_ws substr substring substring_index left right
      replace reverse lpad rpad md5 sha1 sha2 hex to_char date_format strftime split_part regexp_replace regexp_substr
      json_unquote json_value group_concat string_agg`),
    'text',
  ],
  [
    setOf(`count sum avg total abs ceil ceiling floor round truncate trunc mod sign pow power length char_length instr
      locate position find_in_set field extract year quarter month week day hour minute datediff timestampdiff
      unix_timestamp unixepoch julianday json_length json_array_length array_length cardinality inet_aton crc32`),
    'number',
  ],
  [setOf('now curdate current_date current_timestamp utc_date utc_timestamp date from_unixtime'), 'time'],
  [setOf('array array_agg array_append array_cat array_remove string_to_array regexp_split_to_array'), 'array'],
];

/** The type that goes by this name in a cast or the catalog. */
export function typeNamed(name: string, engine: Engine): OperandType {
  const type = NAMES.find(([pattern]) => pattern.test(name.trim().toLowerCase()))?.[1];
  if (engine.capabilities.has('typed-bindings'))
    return type === undefined || type === 'flag' || type === 'time' ? 'scalar' : type;
  if (engine.capabilities.has('lenient-dates')) return type ?? (name === 'bit' ? 'flag' : 'text');
  // SQLite keeps dates and JSON as text or as numbers, whatever the column is declared as.
  return type === undefined || type === 'time' || type === 'json' || type === 'array' ? 'scalar' : type;
}

export function typeOfColumn({ type, typeName }: Column, engine: Engine): OperandType {
  const named = typeNamed(typeName, engine);
  return named === 'scalar' && type === 'integer' ? type : named;
}

/** What a built-in function returns, where that does not depend on its arguments. */
export function typeOfFunction(name: string, engine: Engine): OperandType | undefined {
  const type = FUNCTIONS.find(([names]) => names.has(name))?.[1];
  return type === 'time' ? typeNamed('timestamp', engine) : type;
}
