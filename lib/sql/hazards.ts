import type { ValueType } from '../catalog/table';
import { type Analysis, isAggregated, sameColumn } from './analysis';
import type { Language } from './language';
import { COMPARISONS } from './read/read-expression';
import {
  type CallNode,
  conjuncts,
  contains,
  type Expression,
  isOperation,
  lastName,
  type OperationNode,
  type SubqueryNode,
  unbracketed,
  type ValueNode,
} from './tree';

/** What a bound value must be for an expression to be harmless. */
export interface Precondition {
  readonly placeholder: ValueNode;
  readonly must: 'pattern' | 'number' | 'text' | 'time' | 'count';
}

/** `true` if the expression may raise an error; else the preconditions under which it cannot. */
export type Hazard = true | readonly Precondition[];

const LIKE = /^(not )?i?like$/;
const LOGIC = new Set(['and', 'or', 'not', '()']);
const CLOCK = new Set(['now', 'current_timestamp', 'current_date', 'localtimestamp']);
const FAMILIES: Partial<Record<ValueType, Precondition['must']>> = {
  integer: 'number',
  decimal: 'number',
  float: 'number',
  text: 'text',
  time: 'time',
};

/** SQLite raises on a pattern of 50,000 bytes, and PostgreSQL once a match reaches a trailing backslash. */
export function isHarmlessPattern(pattern: string): boolean {
  return pattern.length < 10_000 && !pattern.endsWith('\\');
}

/**
 * Judges whether an expression can raise an error. An engine is free to evaluate it on a row before the filter
 * that hides the row, and the error would then print or betray the row's values.
 */
export class Hazards {
  private readonly strict: boolean;
  private readonly usesFallible: boolean;
  /** The selects that aggregate all their rows into one. */
  private readonly oneRow: ReadonlySet<unknown>;
  private readonly known = new Map<Expression, Hazard>();

  constructor(
    private readonly analysis: Analysis,
    private readonly language: Language,
  ) {
    this.oneRow = new Set(
      analysis.blocks.flatMap((block) =>
        isAggregated(block) && block.select?.groupBy.length === 0 ? [block.select] : [],
      ),
    );
    this.usesFallible = analysis.uses.some(({ column }) => column.fallible);
    this.strict = analysis.writes.length > 0 && !language.harmless.comparisonsInWrites;
  }

  of(expression: Expression): Hazard {
    if (this.analysis.counts.has(expression)) {
      if (expression.kind !== 'value' || expression.type === 'number') return expression.kind !== 'value' || [];
      return expression.type !== 'placeholder' || [{ placeholder: expression, must: 'count' }];
    }
    let hazard = this.known.get(expression);
    if (!hazard)
      this.known.set(expression, (hazard = this.strict ? this.inStrictWrite(expression) : this.judge(expression)));
    return hazard;
  }

  /** Every precondition on which the judgement of some exposed expression, or of a part of one, depends. */
  preconditions(): Precondition[] {
    return this.analysis.exposed.flatMap((expression) =>
      conjuncts(expression).flatMap((conjunct) => {
        const hazard = this.of(conjunct);
        return hazard === true ? [] : hazard;
      }),
    );
  }

  /** Whether a join compares, with no expression in the text, a column that can raise an error as it is read. */
  joinsOnFallible(): boolean {
    const { uses, blocks } = this.analysis;
    return (
      uses.some(({ column, role }) => column.fallible && role === 'filter') &&
      blocks.some(({ joins }) => joins.some((join) => join.natural || join.using))
    );
  }

  /** A virtual generated column is an expression by another name. A whole row or a name with several meanings may hold one. */
  private isFallible(expression: Expression): boolean {
    if (!this.usesFallible || (expression.kind !== 'column' && expression.kind !== 'star')) return false;
    if (expression.kind === 'star') return expression.path.length > 0;
    return this.analysis.sites.get(expression)?.output.flows.some(({ column }) => column.fallible) ?? true;
  }

  private ofAll(expressions: Iterable<Expression>): Hazard {
    const preconditions: Precondition[] = [];
    for (const expression of expressions) {
      const hazard = this.of(expression);
      if (hazard === true) return true;
      for (const precondition of hazard) preconditions.push(precondition);
    }
    return preconditions;
  }

  private judge(expression: Expression): Hazard {
    switch (expression.kind) {
      case 'column':
      case 'star':
        return this.isFallible(expression) || [];
      case 'value':
        return [];
      case 'subquery':
        return this.ofSubquery(expression);
      case 'call':
        return this.ofCall(expression);
      case 'operation':
        return this.ofOperation(expression);
    }
  }

  /** What is inside a subquery is exposed, and judged, on its own. */
  private ofSubquery({ use, query: { body } }: SubqueryNode): Hazard {
    if (use !== 'scalar' || this.language.harmless.scalarSubqueries) return this.ofSelected(use, body);
    return this.oneRow.has(body) ? this.ofSelected(use, body) : true;
  }

  /** A subquery's select list never meets that subquery's hidden rows, but it does run for those of the query around it. */
  private ofSelected(use: SubqueryNode['use'], body: SubqueryNode['query']['body']): Hazard {
    if (use === 'set') return [];
    return body.kind === 'select' ? this.ofAll(body.items.map((item) => item.expression)) : true;
  }

  private ofCall(call: CallNode): Hazard {
    const name = lastName(call.path).text.toLowerCase();
    return call.path.length === 1 && this.language.harmless.functions.has(name)
      ? this.ofAll([...call.args, ...call.clauses])
      : true;
  }

  private ofOperation(operation: OperationNode): Hazard {
    const { operators, operands } = operation;
    const [first, second] = operands;
    if (isConstantCast(operation) || isClockArithmetic(operation)) return [];
    if (operators.every((operator) => this.language.harmless.operators.has(operator))) return this.ofAll(operands);
    if (operators.length > 1 || !LIKE.test(operators.join()) || !first || second?.kind !== 'value') return true;
    const left = this.of(first);
    if (left === true || second.type === 'placeholder')
      return left === true || [...left, { placeholder: second, must: 'pattern' }];
    return second.type === 'string' && !second.text.includes('\\') && isHarmlessPattern(second.text) ? left : true;
  }

  /** Only comparisons of like with like are safe here: `name = 0` raises an error that quotes the name. */
  private inStrictWrite(expression: Expression): Hazard {
    if (contains(expression, (part) => this.isFallible(part))) return true;
    if (expression.kind === 'value' || expression.kind === 'star') return [];
    if (expression.kind === 'column') return this.familyOf(expression) === 'number' ? [] : true;
    if (expression.kind !== 'operation') return true;
    const { operators, operands } = expression;
    if (operators.every((operator) => LOGIC.has(operator))) return this.ofAll(operands);
    const [operator = '', next = 'between and'] = operators;
    if (operators.length > 2 || next !== 'between and' || !COMPARISONS.has(operator)) return true;
    const sides = operands.flatMap((operand) =>
      isOperation(operand, '()') ? operand.operands.map(unbracketed) : [operand],
    );
    const [first] = sides;
    if (operands[0] !== first || first?.kind !== 'column') return true;
    const must = this.familyOf(first);
    const preconditions: Precondition[] = [];
    for (const side of sides.slice(1)) {
      if (side.kind === 'value' && side.text === 'null') continue;
      if (!must) return true;
      if (side.kind === 'value' && side.type === 'placeholder') preconditions.push({ placeholder: side, must });
      else if (this.familyOf(side) !== must) return true;
    }
    return preconditions;
  }

  private familyOf(expression: Expression): Precondition['must'] | undefined {
    if (expression.kind === 'value')
      return expression.type === 'number' ? 'number' : expression.type === 'string' ? 'text' : undefined;
    const flow = expression.kind === 'column' ? sameColumn(this.analysis.sites.get(expression)?.output) : undefined;
    return flow && FAMILIES[flow.column.type];
  }
}

/** PostgreSQL converts a literal or a binding before it reads any row. */
function isConstantCast({ operators, operands: [operand] }: OperationNode): boolean {
  if (operand?.kind !== 'value') return false;
  const [operator, more] = operators;
  return !more && (operator === 'cast' ? operand.type !== 'word' : operator === 'sign -' && operand.type === 'number');
}

/** `now() - interval '1 day'`: nothing in it comes from a row. */
function isClockArithmetic({ operators, operands }: OperationNode): boolean {
  const fixed = (operand: Expression) =>
    operand.kind === 'call'
      ? operand.args.length === 0 && CLOCK.has(lastName(operand.path).text.toLowerCase())
      : operand.kind === 'value'
        ? (operand.type === 'typed' && operand.text === 'interval') ||
          (operand.type === 'word' && CLOCK.has(operand.text))
        : isOperation(operand, 'interval') &&
          operand.operands.every((each) => each.kind === 'value' && each.type !== 'attribute');
  return operators.every((operator) => operator === '+' || operator === '-') && operands.every(fixed);
}
