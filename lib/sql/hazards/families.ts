import type { Column } from '../../catalog/table';
import { setOf } from '../../common/collections';
import { type Analysis, type Output, sameColumn } from '../analysis';
import { type Expression, isOperation, nameOfCall, type OperationNode, unbracketed } from '../tree';

/** Types whose values an engine compares with each other without converting them. */
export type Family = 'number' | 'text' | 'binary' | 'date' | 'time' | 'uuid' | 'inet4' | 'inet6' | 'array' | 'other';

const TYPES: readonly [RegExp, Family][] = [
  [/^(bit|year)$/, 'number'],
  [/^(enum|set|bpchar|citext|name)$/, 'text'],
  [/^(date|datetime|timestamp|timestamptz)$/, 'date'],
  [/^time$/, 'time'],
  [/^inet4$/, 'inet4'],
  [/^inet6$/, 'inet6'],
  [/^array$/, 'array'],
];

export const CLOCKS = setOf('now curdate current_date current_timestamp localtimestamp utc_date utc_timestamp');

const FUNCTIONS: readonly [ReadonlySet<string>, Family][] = [
  [
    setOf(`lower upper lcase ucase trim btrim ltrim rtrim concat concat_ws left right substr substring substring_index replace
      lpad rpad md5 sha1 sha2 hex unaccent date_format to_char json_unquote json_value`),
    'text',
  ],
  [setOf('unhex from_base64 uuid_to_bin inet6_aton'), 'binary'],
  [
    setOf(`count sum avg length char_length abs ceil floor round year month day hour datediff timestampdiff unix_timestamp exists
      match isnull last_insert_id inet_aton`),
    'number',
  ],
  [new Set([...CLOCKS, ...setOf('date from_unixtime str_to_date last_day')]), 'date'],
];

/** Functions that return one of their arguments. */
const CHOICES = setOf('coalesce ifnull nullif greatest least min max');
const ARITHMETIC = new Set([...setOf('+ - * / % div mod'), 'sign -', 'sign +']);

export function familyOfColumn({ type, typeName }: Column): Family {
  if (type === 'integer' || type === 'decimal' || type === 'float') return 'number';
  if (type === 'text' || type === 'binary' || type === 'uuid') return type;
  return TYPES.find(([pattern]) => pattern.test(typeName))?.[1] ?? 'other';
}

/** MySQL's `x + interval n day`, with nothing else in it. */
export function isDateArithmetic({ operators, operands }: OperationNode): boolean {
  const isInterval = (operand: Expression) => isOperation(operand, 'interval') && operand.operators.length > 1;
  return (
    operators.every((operator) => operator === '+' || operator === '-') &&
    operands.length > 1 &&
    operands.slice(1).every(isInterval)
  );
}

/** The family of each expression of a statement, where it is certain. A binding has none. */
export class Families {
  constructor(
    private readonly sql: string,
    private readonly analysis: Analysis,
  ) {}

  of(written: Expression): Family | undefined {
    const node = unbracketed(written);
    switch (node.kind) {
      case 'star':
        return undefined;
      case 'value':
        if (node.type === 'number' || node.type === 'string') return node.type === 'number' ? 'number' : 'text';
        return CLOCKS.has(node.text) || (node.type === 'typed' && /^(date|timestamp)$/.test(node.text))
          ? 'date'
          : undefined;
      case 'column':
        return this.ofOutput(this.analysis.sites.get(node)?.output);
      case 'subquery':
        return this.ofOutput(this.analysis.bodies.get(node.query)?.outputs[0]);
      case 'call': {
        const [name, [first]] = [nameOfCall(node), node.args];
        if (first && name === 'cast') return this.ofCast(first, node);
        if (first && /^date_(add|sub)$/.test(name)) return this.of(first) === 'date' ? 'date' : undefined;
        if (CHOICES.has(name)) return this.common(node.args);
        return FUNCTIONS.find(([names]) => names.has(name))?.[1];
      }
      case 'operation':
        return this.ofOperation(node);
    }
  }

  ofOutput(output: Output | undefined): Family | undefined {
    const flow = sameColumn(output);
    return flow ? familyOfColumn(flow.column) : this.common(output?.definitions ?? []);
  }

  /** The family of the operands so far, in a row of operators. */
  upTo({ operators, operands }: OperationNode, index: number): Family | undefined {
    const [first] = operands;
    if (index === 0) return first && this.of(first);
    return /^[-#]>>$/.test(operators[index - 1] ?? '') ? 'text' : undefined;
  }

  private common(expressions: readonly Expression[]): Family | undefined {
    const [first, ...rest] = expressions
      .filter((each) => each.kind !== 'value' || each.text !== 'null')
      .map((each) => this.of(each));
    return rest.every((family) => family === first) ? first : undefined;
  }

  private ofOperation(node: OperationNode): Family | undefined {
    const { operators, operands } = node;
    const [first] = operands;
    if (!first) return undefined;
    if (operators.join() === 'cast') return this.ofCast(first, node);
    if (operators.join() === 'collate' || /^[-#]>>$/.test(operators.at(-1) ?? '')) return 'text';
    if (isDateArithmetic(node)) return this.of(first) === 'date' ? 'date' : undefined;
    const others = operands.filter((operand) => operand.kind !== 'value');
    if (isOperation(node, '||')) return others.every((operand) => this.of(operand) === 'text') ? 'text' : undefined;
    const isNumber = (operand: Expression) => this.of(operand) === 'number';
    return operators.every((operator) => ARITHMETIC.has(operator)) && others.every(isNumber) ? 'number' : undefined;
  }

  /** The tree has no types, so the name is read from the text after the operand. */
  private ofCast(operand: Expression, cast: Expression): Family | undefined {
    const [, name = '', array] =
      /^\s*(?:::|as\b)\s*(\w+)[^[]*(\[)?/i.exec(this.sql.slice(operand.end, cast.end).toLowerCase()) ?? [];
    if (array) return 'array';
    if (/^(text|varchar|char)$/.test(name)) return 'text';
    if (/^(int|integer|bigint|signed|unsigned|decimal|numeric|double)$/.test(name)) return 'number';
    return /^(binary|uuid)$/.test(name) ? (name as Family) : TYPES.find(([pattern]) => pattern.test(name))?.[1];
  }
}
