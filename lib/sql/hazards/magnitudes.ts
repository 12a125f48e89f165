import { setOf } from '../../common/collections';
import { type Analysis, sameColumn } from '../analysis';
import { type Expression, nameOfCall, type OperationNode, unbracketed } from '../tree';
import { type AskBinding, literalOf } from './constants';

const LARGEST_BINDING = 2 ** 31;
const KEEP_SIZE = setOf('abs floor ceil ceiling coalesce ifnull');
const DIVISIONS = setOf('/ % div mod');

const isSmall = (value: unknown) => typeof value === 'number' && Math.abs(value) <= LARGEST_BINDING;
const isDivisor = (value: unknown) => isSmall(value) && Math.abs(value as number) >= 1;

/** MySQL computes with 64 bits or more whatever the type of a column, so most arithmetic on `int` and `decimal` cannot overflow. */
export class Magnitudes {
  constructor(
    private readonly analysis: Analysis,
    private readonly ask: AskBinding,
    /** A division by zero is an error, and not NULL. */
    private readonly strict: boolean,
  ) {}

  /** Whether this is arithmetic that has a result for every row. */
  fits(node: Expression): boolean {
    return this.of(node) < 2 ** 62.5;
  }

  /** A size that neither it nor any step towards it exceeds. */
  private of(written: Expression): number {
    const node = unbracketed(written);
    if (node.kind === 'column') return this.columnOf(node)?.magnitude ?? Infinity;
    if (node.kind === 'operation') return this.ofOperation(node);
    if (node.kind === 'call')
      return KEEP_SIZE.has(nameOfCall(node)) && node.path.length === 1
        ? node.args.reduce((most, each) => Math.max(most, this.of(each)), 1)
        : Infinity;
    if (node.kind !== 'value') return Infinity;
    const literal = node.type === 'placeholder' && this.ask(node, isSmall) ? LARGEST_BINDING : literalOf(node);
    return typeof literal === 'number' ? Math.max(1, literal) : Infinity;
  }

  private ofOperation({ operators, operands: [first, ...rest] }: OperationNode): number {
    if (!first) return Infinity;
    if (rest.length === 0)
      return operators.every((operator) => operator.startsWith('sign ')) ? this.of(first) : Infinity;
    let [sum, term] = [0, this.of(first)];
    for (const [index, operand] of rest.entries()) {
      const operator = operators[index] ?? '';
      if (operator === '*') term *= this.of(operand);
      else if (operator === '+' || operator === '-') [sum, term] = [sum + term, this.of(operand)];
      else if (!DIVISIONS.has(operator) || !this.isDivisor(unbracketed(operand))) return Infinity;
    }
    return sum + term;
  }

  private isDivisor(node: Expression): boolean {
    if (node.kind === 'value')
      return node.type === 'placeholder' ? this.ask(node, isDivisor) : isDivisor(literalOf(node));
    const column = this.columnOf(node);
    return !this.strict && column?.type === 'integer' && column.magnitude !== undefined;
  }

  private columnOf(node: Expression) {
    return node.kind === 'column' ? sameColumn(this.analysis.sites.get(node)?.output)?.column : undefined;
  }
}
