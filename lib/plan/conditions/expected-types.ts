import type { Column } from '../../catalog/table';
import { setOf } from '../../common/collections';
import type { Engine } from '../../dialects/dialect';
import type { Analysis } from '../../sql/analysis';
import {
  type CallNode,
  type ColumnNode,
  type Expression,
  isOperation,
  nameOfCall,
  type OperationNode,
  partsOf,
  type QueryBody,
  unbracketed,
  type ValueNode,
} from '../../sql/tree';
import { grantingParts } from './granting';
import { type OperandType, typeNamed, typeOfColumn, typeOfFunction } from './operand-types';

/** What a bound value in a condition has to be. */
export interface Expected {
  readonly type: OperandType;
  /** It is tested with `=` or `in`, and to match nothing there lets no more rows through. A value of another type may do so. */
  readonly equality?: boolean;
  /** The stored column that it is compared with as it is. */
  readonly column?: Column;
  /** It is compared with literals and bound values alone, so nothing tells the engine its type. */
  readonly untyped?: boolean;
}

const COMPARISON = /^(==?|<>|!=|<=>|[<>]=?|is( not)?( distinct from)?|(not )?in|(not )?between,between and)$/;
const EQUALITY = /^(==?|in)$/;
const ORDERING = /^([<>]=?|(not )?between,between and)$/;
const ARITHMETIC = setOf('+ - * / % div mod & | ^ << >>').add('sign -').add('sign +');
const LOGIC = setOf('and or xor not !');
const CONTAINMENT = setOf('@> <@ &&');
const TAKES_ARRAY = setOf('?| ?& #> #>> #-');
/** Functions that return one of their arguments. */
const CHOICES = setOf('coalesce ifnull nvl nullif greatest least min max');
const QUANTIFIERS = setOf('any all some');
const COMPARING = setOf('field nullif greatest least');

/**
 * What each bound value in a condition is compared with, by its offset. Engines convert in ways that widen a filter: on
 * MySQL `'7f3a' = 7`, on SQLite `'3' >= 5`, and PostgreSQL compares a list with text as the text `{"hr"}`.
 */
export function expectedTypes(
  sql: string,
  condition: Expression,
  analysis: Analysis,
  engine: Engine,
  valueFor?: Column,
): Map<number, Expected> {
  const inference = new Inference(sql, analysis, engine, new Set(grantingParts(condition, analysis)));
  const clauses = analysis.blocks.flatMap(({ select, joins }) => [
    select?.where.condition,
    select?.having.condition,
    ...joins.map(({ on }) => on),
  ]);
  const items = analysis.blocks.flatMap(({ select }) => select?.items.map((item) => item.expression) ?? []);
  if (valueFor) inference.expect(condition, { type: typeOfColumn(valueFor, engine) });
  for (const test of [valueFor ? undefined : condition, ...clauses]) if (test) inference.expectTruth(test);
  for (const expression of new Set([condition, ...analysis.exposed, ...items])) inference.visit(expression);
  return inference.expected;
}

function isBound(expression: Expression): expression is ValueNode & { type: 'attribute' | 'placeholder' } {
  return expression.kind === 'value' && (expression.type === 'attribute' || expression.type === 'placeholder');
}

/** The rows that a query's text lists: one for each select, or for each row of `values`. */
function rowsOf(body: QueryBody): (readonly Expression[])[] {
  if (body.kind === 'select') return [body.items.map((item) => item.expression)];
  if (body.kind === 'values') return [...body.rows];
  return body.kind === 'query' ? rowsOf(body.body) : body.branches.flatMap(rowsOf);
}

class Inference {
  readonly expected = new Map<number, Expected>();

  constructor(
    private readonly sql: string,
    private readonly analysis: Analysis,
    private readonly engine: Engine,
    private readonly granting: ReadonlySet<Expression>,
  ) {}

  visit(expression: Expression): void {
    for (const part of partsOf(expression)) this.visit(part);
    if (expression.kind === 'operation') this.visitOperation(expression);
    if (expression.kind === 'call') this.visitCall(expression);
  }

  expectTruth(test: Expression): void {
    this.expect(test, { type: typeNamed('boolean', this.engine) });
  }

  private visitOperation(operation: OperationNode): void {
    const { operators, operands } = operation;
    const [operator = ''] = operators;
    const [first, ...rest] = operands;
    if (!first) return;
    const last = operands.at(-1) ?? first;
    if (operators.includes('cast')) this.expect(first, { type: this.castType(first, operation) });
    else if (operators.every((each) => LOGIC.has(each))) for (const operand of operands) this.expectTruth(operand);
    else if (operator.startsWith('is') && last.kind === 'value' && last.text === 'null')
      this.expect(first, { type: 'array' });
    else if (COMPARISON.test(operators.join()))
      this.compare(first, rest, operators.join(), this.granting.has(operation));
    else if (operator === 'case') this.visitCase(operation);
    else if (TAKES_ARRAY.has(operators.at(-1) ?? '')) this.expect(last, { type: 'array' });
    else if (CONTAINMENT.has(operators.at(-1) ?? '') || operator === '||') this.visitContainment(operation);
    else if (this.typeOfOperation(operation) === 'number')
      for (const operand of operands) this.expect(operand, { type: 'number' });
  }

  private visitContainment({ operators, operands }: OperationNode): void {
    const types = operands.map((operand) => this.typeOf(operand));
    const json = types.includes('json') || operators.includes('->') || operators.includes('#>');
    const array = types.includes('array') || (operators[0] !== '||' && !types.includes('text'));
    if (json || array) for (const operand of operands) this.expect(operand, { type: json ? 'json' : 'array' });
  }

  private visitCase(operation: OperationNode): void {
    const { subject, tests } = this.branchesOf(operation);
    if (subject) this.compare(subject, tests, 'case');
    else for (const test of tests) this.expectTruth(test);
  }

  private visitCall(call: CallNode): void {
    const name = nameOfCall(call);
    const [first, ...rest] = call.args;
    if (!first) return;
    const stored = call.path.length > 1 || !this.engine.functions.allowed.has(name);
    if (name === 'cast' || name === 'convert') this.expect(first, { type: this.castType(first, call) });
    else if (COMPARING.has(name)) this.compare(first, rest, name);
    else if (name === 'if' || name === 'iif') this.expectTruth(first);
    else if (stored || QUANTIFIERS.has(name) || /array|unnest|cardinality|json/.test(name))
      for (const argument of call.args) if (isBound(unbracketed(argument))) this.expect(argument, { type: 'array' });
  }

  private compare(left: Expression, others: readonly Expression[], operator: string, grants = false): void {
    const members = others.flatMap((other) =>
      /\bin$/.test(operator) && isOperation(other, '()') ? other.operands : [other],
    );
    const rows = [left, ...members].flatMap((side) => this.tuplesOf(side));
    const width = Math.max(...new Set(rows.map((row) => row.length)));
    for (let index = 0; index < width; index++) {
      const sides = rows.flatMap((row) => row[index] ?? []).map(unbracketed);
      const leaves = sides.flatMap((side) => this.alternativesOf(side));
      const untyped = leaves.every((leaf) => leaf.kind === 'value' && leaf.type !== 'typed');
      const ordered =
        ORDERING.test(operator) && leaves.every((leaf) => leaf.kind === 'value' && leaf.type === 'attribute');
      const type = ordered ? 'number' : this.typeAmong(leaves);
      const column = sides.map((side) => (side.kind === 'column' ? this.columnOf(side) : undefined)).find(Boolean);
      const direct = new Set(sides);
      if (!type) continue;
      for (const leaf of leaves.filter(isBound))
        this.expected.set(
          leaf.start,
          direct.has(leaf) ? { type, untyped, column, equality: grants && EQUALITY.test(operator) } : { type, untyped },
        );
    }
  }

  /** What a value is compared with directly counts for more than what surrounds that. */
  expect(expression: Expression, expected: Expected): void {
    for (const leaf of this.alternativesOf(expression))
      if (isBound(leaf) && !this.expected.has(leaf.start)) this.expected.set(leaf.start, expected);
  }

  /** One side of a comparison as rows, whose members are compared place by place. */
  private tuplesOf(written: Expression): (readonly Expression[])[] {
    const side = unbracketed(written);
    if (side.kind === 'subquery') return rowsOf(side.query);
    if (isOperation(side, '()')) return [side.operands];
    if (side.kind !== 'call') return [[side]];
    const [argument] = side.args;
    if (nameOfCall(side) === 'row') return [side.args];
    return QUANTIFIERS.has(nameOfCall(side)) && argument?.kind === 'subquery' ? rowsOf(argument.query) : [[side]];
  }

  /** The expressions whose value this one may have. */
  private alternativesOf(written: Expression): Expression[] {
    const expression = unbracketed(written);
    let choices: readonly Expression[] | undefined;
    if (expression.kind === 'subquery') choices = rowsOf(expression.query).flatMap((row) => row.slice(0, 1));
    else if (expression.kind === 'column') choices = this.definitionOf(expression);
    else if (isOperation(expression, 'case')) choices = this.branchesOf(expression).results;
    else if (expression.kind === 'operation' && expression.operators.join() === 'collate')
      choices = expression.operands;
    else if (expression.kind === 'call' && CHOICES.has(nameOfCall(expression))) choices = expression.args;
    else if (expression.kind === 'call' && /^ii?f$/.test(nameOfCall(expression))) choices = expression.args.slice(1);
    return choices?.flatMap((choice) => this.alternativesOf(choice)) ?? [expression];
  }

  /** What a derived table or a CTE computes one of its columns from. */
  private definitionOf(node: ColumnNode): Expression[] | undefined {
    const { relation, output } = this.analysis.sites.get(node) ?? {};
    const item = output && relation?.body?.outputs[relation.all().indexOf(output)]?.item;
    return item && item.expression !== node ? [item.expression] : undefined;
  }

  /** The tree keeps the parts of a `case` in a row, without their keywords. */
  private branchesOf({ start, operands }: OperationNode) {
    const searched = /\bwhen\b/i.test(this.sql.slice(start, operands[0]?.start));
    const parts = searched ? operands : operands.slice(1);
    const isTest = (_: Expression, index: number) => index % 2 === 0 && index < parts.length - 1;
    return {
      subject: searched ? undefined : operands[0],
      tests: parts.filter(isTest),
      results: parts.filter((part, index) => !isTest(part, index)),
    };
  }

  private typeOf(expression: Expression): OperandType | undefined {
    return this.typeAmong(this.alternativesOf(expression));
  }

  /** A literal takes the type of what stands beside it, and has its own only if nothing does. */
  private typeAmong(leaves: readonly Expression[]): OperandType | undefined {
    const typeIn = (literals: boolean) =>
      leaves.map((leaf) => ((leaf.kind === 'value') === literals ? this.typeOfLeaf(leaf) : undefined)).find(Boolean);
    return typeIn(false) ?? typeIn(true);
  }

  private typeOfLeaf(leaf: Expression): OperandType | undefined {
    if (leaf.kind === 'operation') return this.typeOfOperation(leaf);
    if (leaf.kind === 'column') {
      const column = this.columnOf(leaf);
      return column && typeOfColumn(column, this.engine);
    }
    if (leaf.kind === 'call') {
      const [first] = leaf.args;
      return first && /^(cast|convert)$/.test(nameOfCall(leaf))
        ? this.castType(first, leaf)
        : typeOfFunction(nameOfCall(leaf), this.engine);
    }
    if (leaf.kind !== 'value') return undefined;
    if (leaf.type === 'number' || leaf.type === 'string') return leaf.type === 'number' ? 'number' : 'text';
    if (leaf.type === 'typed') return typeNamed(leaf.text, this.engine);
    return /^(true|false)$/.test(leaf.text)
      ? typeNamed('boolean', this.engine)
      : typeOfFunction(leaf.text, this.engine);
  }

  private typeOfOperation(operation: OperationNode): OperandType | undefined {
    const { operators, operands } = operation;
    const [first] = operands;
    const last = operators.at(-1);
    if (first && last === 'cast') return this.castType(first, operation);
    if (last === 'array') return 'array';
    if (last === 'binary') return 'text';
    if (last === '->>' || last === '#>>') return this.engine.capabilities.has('single-writer') ? undefined : 'text';
    if (last === '->' || last === '#>') return this.engine.capabilities.has('typed-bindings') ? 'json' : undefined;
    if (last !== '||' && !operators.every((operator) => ARITHMETIC.has(operator))) return undefined;
    const types = operands.map((operand) => this.typeOf(operand));
    if (last === '||') return types.find((type) => type === 'array' || type === 'json') ?? 'text';
    if (operands.some((operand) => isOperation(operand, 'interval'))) return typeNamed('timestamp', this.engine);
    const numeric = types.every(
      (type) => type === undefined || type === 'integer' || type === 'number' || type === 'flag',
    );
    return numeric && (types.some(Boolean) || !this.engine.capabilities.has('typed-bindings')) ? 'number' : undefined;
  }

  /** The tree has no types, so the name is read from the text after the operand. */
  private castType(operand: Expression, cast: Expression): OperandType {
    const name = /^\s*(?:::|as\b|,)([^:]*)/i.exec(this.sql.slice(operand.end, cast.end))?.[1];
    return name === undefined ? 'scalar' : typeNamed(name, this.engine);
  }

  private columnOf(node: ColumnNode): Column | undefined {
    return this.analysis.sites.get(node)?.output.flows.find((flow) => flow.how !== 'computed')?.column;
  }
}
