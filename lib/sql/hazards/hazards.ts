import type { Analysis, Block, Flow, Meanings, Output, Relation } from '../analysis';
import type { Setting } from '../resolve/analyse';
import {
  type CallNode,
  conjuncts,
  type Expression,
  isOperation,
  nameOfCall,
  type OperationNode,
  partsOf,
  type Query,
  unbracketed,
} from '../tree';
import { type AskBinding, isConstant, isWholeUpTo } from './constants';
import { Dependencies } from './dependencies';
import { Families, isDateArithmetic } from './families';
import { IndexExpressions } from './index-expressions';
import { Magnitudes } from './magnitudes';
import { isHarmlessPattern } from './patterns';
import { hasOneRowAtMost, singleRows } from './single-rows';
import { type Risk, StrictWrites } from './strict-writes';

const LIKE = /^((not )?(i?like|glob)|~~\*?)$/;

/**
 * Judges whether an expression can raise an error. An engine is free to evaluate it on a row before the filter that hides
 * the row, and the error would then print or betray the row's values.
 */
export class Hazards {
  readonly dependencies: Dependencies;
  readonly families: Families;
  readonly indexes: IndexExpressions;
  /** Missing unless warnings are errors in this statement. */
  private readonly strict?: StrictWrites;
  private readonly magnitudes?: Magnitudes;
  private readonly single = new Map<Block, ReadonlySet<Relation>>();
  private readonly known = new Map<Expression | Query, boolean>();

  constructor(
    sql: string,
    readonly analysis: Analysis,
    private readonly setting: Setting,
    readonly ask: AskBinding,
    /** Whether a condition of a subquery, though it can fail, will have done so before any row is read. */
    private readonly failsEarly: (conjunct: Expression) => boolean,
    /** Whether the statement gets other values than those stored, of which no index or key tells anything. */
    private readonly isMasked: (flow: Flow) => boolean,
  ) {
    const { language } = setting;
    this.dependencies = new Dependencies(analysis, language);
    this.families = new Families(sql, analysis);
    this.indexes = new IndexExpressions(sql, analysis, setting, ask);
    if (analysis.writes.length > 0 && !language.harmless.warningsInWrites)
      this.strict = new StrictWrites(sql, analysis, this.dependencies, this.families, ask);
    if (language.harmless.wideArithmetic) this.magnitudes = new Magnitudes(analysis, ask, this.strict !== undefined);
  }

  /** Whether it, or any part of it, can fail. */
  of(node: Expression | Query): boolean {
    if (node.kind === 'value') return false;
    let hazard = this.known.get(node);
    if (hazard !== undefined) return hazard;
    // A recursive CTE adds nothing to itself.
    this.known.set(node, false);
    this.known.set(node, (hazard = node.kind === 'query' ? this.ofQuery(node) : this.ofExpression(node)));
    return hazard;
  }

  /** The same for an expression that stands as a condition. */
  ofCondition(condition: Expression): boolean {
    return this.of(condition) || !this.isTruth(condition);
  }

  isTruth(condition: Expression): boolean {
    return this.strict?.isTruth(condition) ?? true;
  }

  /** What its own operation risks, once its parts have been evaluated. */
  riskOf(node: Expression): Risk {
    switch (node.kind) {
      case 'value':
        return 'none';
      case 'column':
      case 'star':
        return this.analysis.meanings.get(node)?.outputs.some((output) => this.ofOutput(output)) ? 'row' : 'none';
      case 'subquery': {
        const counted = node.use === 'scalar' && !this.setting.language.harmless.scalarSubqueries;
        return (counted && (!hasOneRowAtMost(node.query, this) || this.readsMask(node))) || this.of(node.query)
          ? 'row'
          : 'none';
      }
      case 'call':
        return this.unlessSmall(node, this.strict?.ofCall(node) ?? (this.isHarmlessCall(node) ? 'none' : 'row'));
      case 'operation':
        return this.unlessSmall(
          node,
          this.strict?.ofOperation(node) ?? (this.isHarmlessOperation(node) ? 'none' : 'row'),
        );
    }
  }

  singleRowsOf(block: Block): ReadonlySet<Relation> {
    const single = this.single.get(block) ?? singleRows(block, this);
    this.single.set(block, single);
    return single;
  }

  /** Whether the comparison that `using` or `natural` makes can fail. */
  ofJoinColumns({ outputs }: Meanings): boolean {
    return (
      outputs.some((output) => this.ofOutput(output)) || (this.strict?.ofJoinColumns(outputs) ?? 'none') !== 'none'
    );
  }

  /** If only its pattern can make this operation fail: that pattern, and the texts around it that raise the same error. */
  patternOf(node: Expression): readonly [pattern: Expression, around: readonly [string, string]] | undefined {
    if (node.kind !== 'operation' || node.operands.length !== node.operators.length + 1) return undefined;
    const last = node.operators.length - 1;
    const [operator = '', pattern] = [node.operators[last], node.operands.at(-1)];
    const around = this.setting.language.harmless.patterns[operator];
    const takesText = LIKE.test(operator) || this.families.upTo(node, last) === 'text';
    const harmlessBefore = node.operators.slice(0, last).every((_, index) => this.isHarmlessOperator(node, index));
    return pattern && around && takesText && harmlessBefore ? [pattern, around] : undefined;
  }

  private unlessSmall(node: Expression, risk: Risk): Risk {
    return risk === 'row' && this.magnitudes?.fits(node) && !this.readsMask(node) ? 'none' : risk;
  }

  private ofExpression(node: Expression): boolean {
    const hazard = this.riskOf(node) !== 'none' || partsOf(node).some((part) => this.of(part));
    return hazard && (partsOf(node).length === 0 || this.indexes.find(node)?.partial !== false || this.readsMask(node));
  }

  private readsMask(node: Expression): boolean {
    const outputsOf = (part: Expression) =>
      part.kind === 'column' ? (this.analysis.meanings.get(part)?.outputs ?? []) : [];
    return this.dependencies.holds(node, (part) => outputsOf(part).some(({ flows }) => flows.some(this.isMasked)));
  }

  /** A virtual generated column is an expression by another name, and so is the column of a select that the engine merges. */
  ofOutput({ flows, definitions = [] }: Output): boolean {
    return (
      flows.some(({ column }) => column.fallible) ||
      definitions.some((each) => this.of(each) && !this.dependencies.waitsForGroups(each))
    );
  }

  private ofQuery(query: Query): boolean {
    const { conditions, limits, others, tables } = this.dependencies.membersOf(query);
    return (
      conditions.flatMap(conjuncts).some((each) => this.ofCondition(each) && !this.failsEarly(each)) ||
      // A negative limit is an error, and only once a row gets to its subquery.
      limits.some((limit) => !isConstant(limit, this.ask, isWholeUpTo(Number.MAX_SAFE_INTEGER))) ||
      [...others, ...tables].some((each) => this.of(each))
    );
  }

  private isHarmlessCall(call: CallNode): boolean {
    return (
      call.path.length === 1 && !call.path[0]?.quoted && this.setting.language.harmless.functions.has(nameOfCall(call))
    );
  }

  private isHarmlessOperation(node: OperationNode): boolean {
    const { operators, operands } = node;
    const [first, pattern, escape] = operands;
    const [operator = '', more] = operators;
    if (first && more === undefined && this.isHarmlessAffix(operator, first, node)) return true;
    if (isDateArithmetic(node)) return true;
    if (pattern && LIKE.test(operator) && (more === undefined || operators.slice(1).join() === 'escape'))
      return this.setting.language.harmless.operators.has(operator) || isHarmlessPattern(pattern, this.ask, escape);
    return operators.every((_, index) => this.isHarmlessOperator(node, index));
  }

  /** PostgreSQL converts a literal or a binding before it reads any row, and any value can be written as text. */
  private isHarmlessAffix(operator: string, operand: Expression, node: OperationNode): boolean {
    if (operator === 'cast')
      return (operand.kind === 'value' && operand.type !== 'word') || this.families.of(node) === 'text';
    if (operator === 'array') return node.operands.every(({ kind }) => kind === 'value');
    return operator === 'sign -' && operand.kind === 'value' && operand.type === 'number';
  }

  private isHarmlessOperator(node: OperationNode, index: number): boolean {
    const { operators, operands } = node;
    const operator = operators[index] ?? '';
    const { harmless, syntax } = this.setting.language;
    if (harmless.operators.has(operator)) return true;
    if (!syntax.features.has('arrays')) return false;
    // Only arrays can fail to fit together.
    const isScalar = (operand: Expression) =>
      operand.kind === 'value' || (this.families.of(operand) ?? 'array') !== 'array';
    if (operator === '||') return operands.every(isScalar);
    if (operands.length !== operators.length + 1) return false;
    // On text it is the similarity of pg_trgm.
    if (operator === '%') return this.families.upTo(node, index) === 'text';
    const left = operands[0] && unbracketed(operands[0]);
    const column = left?.kind === 'column' ? this.analysis.sites.get(left)?.output.flows[0]?.column : undefined;
    // The pattern of an `ltree` is read beforehand.
    return isOperation(node, '~') && column?.typeName === 'ltree';
  }
}
