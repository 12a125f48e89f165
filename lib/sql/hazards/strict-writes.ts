import { isIPv4, isIPv6 } from 'node:net';
import { setOf } from '../../common/collections';
import { isDate } from '../../common/kinds';
import type { Analysis, Output } from '../analysis';
import { COMPARISONS } from '../read/read-expression';
import { type CallNode, type Expression, isOperation, nameOfCall, type OperationNode, unbracketed } from '../tree';
import { type AskBinding, isConstant, isText, isWholeUpTo } from './constants';
import type { Dependencies } from './dependencies';
import { CLOCKS, type Families, type Family, isDateArithmetic } from './families';

/** Whether an operation can raise an error: on no value, only by the fault of a constant, or by that of a row. */
export type Risk = 'none' | 'constant' | 'row';

const LOGIC = setOf('and or xor not !');
const WITHOUT_CONVERSION = setOf('() collate binary interval like escape').add('not like');
/** These take any value as it is, or as text. */
const FUNCTIONS =
  setOf(`count min max exists any all some coalesce ifnull isnull lower upper lcase ucase length char_length
  trim ltrim rtrim concat concat_ws hex md5 match rand row_number rank dense_rank`);
const QUANTIFIERS = setOf('any all some');

const DATE = /^(\d{4})-(\d\d)-(\d\d)(?:[ T](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?)?$/;
const matching = (pattern: RegExp) => (value: unknown) => isText(value) && pattern.test(value);
const isNumber = (value: unknown) =>
  ['number', 'boolean', 'bigint'].includes(typeof value) || matching(/^-?\d{1,18}(\.\d{1,9})?$/)(value);
const isString = (value: unknown) => isText(value) || Buffer.isBuffer(value) || isDate(value);

/** The values that the engine compares with each family without a warning. */
const FITS: Readonly<Record<Family, (value: unknown) => boolean>> = {
  number: isNumber,
  text: isString,
  binary: isString,
  date: (value) => {
    if (isDate(value)) return value.getUTCFullYear() > 1000 && value.getUTCFullYear() < 9999;
    const [year = 0, month = 0, day = 0] = (isText(value) ? DATE.exec(value) : null)?.slice(1).map(Number) ?? [];
    return month >= 1 && month <= 12 && day >= 1 && new Date(Date.UTC(year, month - 1, day)).getUTCDate() === day;
  },
  time: matching(/^\d\d:[0-5]\d(:[0-5]\d(\.\d{1,6})?)?$/),
  uuid: matching(/^[\da-f]{8}-[\da-f]{4}-[0-7][\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/i),
  inet4: (value) => isText(value) && isIPv4(value),
  inet6: (value) => isText(value) && isIPv6(value) && !value.includes('%'),
  array: () => false,
  other: () => false,
};

/** One side of a comparison. A subquery's column may have no expression of its own. */
interface Side {
  readonly family: Family | undefined;
  readonly expression?: Expression;
}

function worst(risks: readonly Risk[]): Risk {
  return risks.includes('row') ? 'row' : risks.includes('constant') ? 'constant' : 'none';
}

/** In a write MySQL raises an error for every warning: `name = 0` fails on the first name that is no number, and quotes it. */
export class StrictWrites {
  constructor(
    private readonly sql: string,
    private readonly analysis: Analysis,
    private readonly dependencies: Dependencies,
    private readonly families: Families,
    private readonly ask: AskBinding,
  ) {}

  ofCall(call: CallNode): Risk {
    const name = nameOfCall(call);
    const [first, second] = call.args;
    if (call.path.length > 1) return 'row';
    if (FUNCTIONS.has(name) || CLOCKS.has(name)) return 'none';
    if (first && name === 'unhex') return isConstant(first, this.ask, matching(/^[\da-f]*$/i)) ? 'none' : 'row';
    const takesClock = first && second && this.isClock(first);
    return takesClock && (name === 'date_format' || (/^date_(add|sub)$/.test(name) && this.isShort(second)))
      ? 'none'
      : 'row';
  }

  ofOperation(node: OperationNode): Risk {
    const { operators, operands } = node;
    const [first, ...rest] = operands;
    const [operator = '', next = 'between and'] = operators;
    if (!first || operators.every((each) => WITHOUT_CONVERSION.has(each))) return 'none';
    if (operators.every((each) => LOGIC.has(each)))
      return operands.every((each) => this.isTruth(each)) ? 'none' : 'row';
    if (isDateArithmetic(node))
      return this.isClock(first) && rest.length === 1 && rest.every((each) => this.isShort(each)) ? 'none' : 'row';
    if (operators.length > 2 || next !== 'between and' || !COMPARISONS.has(operator)) return 'row';
    if (/^is( not)?$/.test(operator))
      return rest.some((each) => each.kind === 'value' && each.text === 'null') || this.isTruth(first) ? 'none' : 'row';
    const members = operator.endsWith('in')
      ? rest.flatMap((each) => (isOperation(each, '()') ? each.operands : [each]))
      : rest;
    const left = this.sidesOf(first);
    return worst(
      members.flatMap((member) => this.sidesOf(member).map((side, index) => this.compare(left[index], side))),
    );
  }

  /** Whether it can stand as a condition without being converted to a number. */
  isTruth(written: Expression): boolean {
    const node = unbracketed(written);
    if (node.kind === 'operation' && node.operators.some((each) => LOGIC.has(each) || COMPARISONS.has(each)))
      return true;
    return this.families.of(node) === 'number' || isConstant(node, this.ask, isNumber);
  }

  ofJoinColumns([left, right]: readonly Output[]): Risk {
    return this.compare({ family: this.families.ofOutput(left) }, { family: this.families.ofOutput(right) });
  }

  private sidesOf(written: Expression): Side[] {
    const node = unbracketed(written);
    const [argument] = node.kind === 'call' && QUANTIFIERS.has(nameOfCall(node)) ? node.args : [];
    if (argument) return this.sidesOf(argument);
    if (isOperation(node, '()')) return node.operands.flatMap((member) => this.sidesOf(member));
    const outputs =
      node.kind === 'subquery' && node.use === 'set' ? this.analysis.bodies.get(node.query)?.outputs : undefined;
    return (
      outputs?.map((output) => ({ family: this.families.ofOutput(output) })) ?? [
        { family: this.families.of(node), expression: node },
      ]
    );
  }

  private compare(left: Side | undefined, right: Side): Risk {
    if (!left) return 'row';
    const isFixed = ({ expression }: Side) => expression !== undefined && this.dependencies.isRowFree(expression);
    const [{ family }, other] = isFixed(left) && (!isFixed(right) || !left.family) ? [right, left] : [left, right];
    if (other.expression && isConstant(other.expression, this.ask, FITS[family ?? 'other'])) return 'none';
    if (!family || family === 'other') return isFixed(left) && isFixed(right) ? 'constant' : 'row';
    const strings = [family, other.family].every((each) => each === 'text' || each === 'binary');
    if (family === other.family || strings) return 'none';
    // Text is converted to the other side's type, so if that side is the row's, the row cannot be at fault.
    const isFixedText =
      isFixed(other) &&
      (other.family === 'text' || (other.expression && isConstant(other.expression, this.ask, isString)));
    return isFixedText ? 'constant' : 'row';
  }

  private isClock(node: Expression): boolean {
    return CLOCKS.has(node.kind === 'call' ? nameOfCall(node) : node.kind === 'value' ? node.text : '');
  }

  /** An interval that cannot take today out of the calendar. */
  private isShort(interval: Expression): boolean {
    const [amount] = isOperation(interval, 'interval') ? interval.operands : [];
    const long = /month|quarter|year/i.test(this.sql.slice(amount?.end, interval.end));
    return amount !== undefined && isConstant(amount, this.ask, isWholeUpTo(long ? 1000 : 100_000));
  }
}
