import { isDate } from '../../common/kinds';
import type { Subject } from '../../context/subject';
import type { Engine } from '../../dialects/dialect';
import { literalOf } from '../../sql/hazards/constants';
import { type Expression, isOperation, lastName, nameOfCall, unbracketed } from '../../sql/tree';
import { List } from '../statement';
import { attributeOf, attributeValue } from './bound-values';
import type { Condition } from './condition';

/** A truth value of SQL, in which null is unknown. Undefined where only the engine can tell. */
export type Truth = boolean | null | undefined;
export type UserTest = (subject: Subject) => Truth;
type Operand = (subject: Subject) => unknown;

const ORDERINGS: Readonly<Record<string, (a: number, b: number) => boolean>> = {
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

const not = (truth: Truth): Truth => (typeof truth === 'boolean' ? !truth : truth);
const isWhole = (value: unknown): value is number => Number.isInteger(value) && Math.abs(value as number) < 2 ** 31;
/** A driver sends it as it is. */
const isPlainText = (value: unknown): value is string => typeof value === 'string' && !/[\0\ud800-\udfff]/.test(value);

/** `or` if `decisive` is true, and `and` if it is false. */
function combine(truths: readonly Truth[], decisive: boolean): Truth {
  if (truths.includes(decisive)) return decisive;
  return truths.includes(undefined) ? undefined : truths.includes(null) ? null : !decisive;
}

/** Evaluates the parts of a condition that read no row, as its engine would. */
export class UserTests {
  constructor(
    private readonly condition: Condition,
    private readonly engine: Engine,
  ) {}

  /** Undefined for a part that reads a row, or that has an operation which is left to the engine. */
  of(written: Expression): UserTest | undefined {
    const node = unbracketed(written);
    if (node.kind !== 'operation') {
      const value = this.operandOf(node);
      return value && ((subject) => this.truthOf(value(subject)));
    }
    const [operator = '', more] = node.operators;
    if (isOperation(node, 'and') || isOperation(node, 'or') || (operator === 'not' && more === undefined)) {
      const tests = node.operands.flatMap((operand) => this.of(operand) ?? []);
      if (tests.length < node.operands.length) return undefined;
      return (subject) => {
        const truth = combine(
          tests.map((test) => test(subject)),
          operator === 'or',
        );
        return operator === 'not' ? not(truth) : truth;
      };
    }
    const [left, right] = node.operands;
    return left && right && more === undefined ? this.comparison(operator, left, right) : undefined;
  }

  private comparison(operator: string, leftNode: Expression, rightNode: Expression): UserTest | undefined {
    const left = this.operandOf(unbracketed(leftNode));
    const members = this.membersOf(operator, rightNode);
    if (!left || !members) return undefined;
    const negated = /^(<>|!=|not in|is not)$/.test(operator);
    const ordering = ORDERINGS[operator];
    const isNullTest = rightNode.kind === 'value' && rightNode.text === 'null';
    if (operator.startsWith('is') ? !/^is( not)?$/.test(operator) : !ordering && !negated && !/^(=|in)$/.test(operator))
      return undefined;
    return (subject) => {
      const value = left(subject);
      const others = members
        .map((member) => member(subject))
        .flatMap((each): unknown => (each instanceof List ? each.values : each));
      const [other] = others;
      if (ordering)
        return value === null || other === null
          ? null
          : isWhole(value) && isWhole(other)
            ? ordering(value, other)
            : undefined;
      let truth: Truth;
      if (!operator.startsWith('is'))
        truth = combine(
          others.map((each) => this.equals(value, each)),
          true,
        );
      else if (isNullTest) truth = this.isNull(value);
      else if (rightNode.kind !== 'value' || rightNode.type === 'word')
        truth = value === null ? false : typeof value === 'boolean' ? value === other : undefined;
      return negated ? not(truth) : truth;
    };
  }

  private membersOf(operator: string, node: Expression): Operand[] | undefined {
    const listed = operator.endsWith('in') && isOperation(node, '()') ? node.operands : undefined;
    const [array] = operator === '=' && node.kind === 'call' && nameOfCall(node) === 'any' ? node.args : [];
    const whole = array && this.engine.lists === 'array' ? this.operandOf(array) : undefined;
    if (whole)
      return [
        (subject) =>
          [whole(subject)].map((value) =>
            Array.isArray(value) ? new List(value) : value === null ? null : undefined,
          )[0],
      ];
    const members = (listed ?? [node]).map((each) =>
      this.operandOf(listed ? each : unbracketed(each), listed?.length === 1),
    );
    return members.every((member) => member !== undefined) ? members : undefined;
  }

  private operandOf(node: Expression, list = false): Operand | undefined {
    const { policy, expected, analysis } = this.condition;
    if (node.kind === 'value' && node.type === 'attribute') {
      const attribute = attributeOf(
        node.text,
        { policy, engine: this.engine, expected: expected.get(node.start) },
        list,
      );
      return (subject) => attributeValue(attribute, subject);
    }
    // On SQLite `true` is a name, of nothing.
    const isWord = node.kind === 'column' && analysis.meanings.get(node)?.outputs.length === 0;
    const word = isWord
      ? lastName(node.path).text.toLowerCase()
      : node.kind === 'value' && node.type === 'word'
        ? node.text
        : '';
    const value = /^(true|false|null)$/.test(word) ? (JSON.parse(word) as unknown) : literalOf(node);
    return value === undefined ? undefined : () => value;
  }

  private truthOf(value: unknown): Truth {
    if (value === null || typeof value === 'boolean') return value;
    return isWhole(value) && !this.engine.capabilities.has('typed-bindings') ? value !== 0 : undefined;
  }

  private isNull(value: unknown): Truth {
    if (value === '') return not(this.engine.isSameText('', ''));
    return isDate(value) && Number.isNaN(value.getTime()) ? undefined : value === null;
  }

  private equals(a: unknown, b: unknown): Truth {
    if (a === null || b === null) return null;
    if (isPlainText(a) && isPlainText(b)) return this.engine.isSameText(a, b);
    const areNumbers = [a, b].every((each) => isWhole(each) || typeof each === 'boolean');
    return areNumbers && (typeof a === typeof b || !this.engine.capabilities.has('typed-bindings'))
      ? Number(a) === Number(b)
      : undefined;
  }
}
