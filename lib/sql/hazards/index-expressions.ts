import type { ExpressionIndex, Table } from '../../catalog/table';
import { setOf } from '../../common/collections';
import { EstrelaError } from '../../common/errors';
import { type Analysis, sameColumn } from '../analysis';
import { parseCondition } from '../read/parse';
import { analyseCondition, type Setting } from '../resolve/analyse';
import {
  type Expression,
  isOperation,
  nameOfCall,
  type OperationNode,
  partsOf,
  unbracketed,
  type ValueNode,
} from '../tree';
import { type AskBinding, literalOf } from './constants';

/** An expression with its spelling evened out: a word, a binding, or an operation and its operands. */
type Shape = string | ValueNode | readonly Shape[];

interface Key {
  readonly shape: Shape;
  readonly index: ExpressionIndex;
}

/** From the loosest binding to the tightest. Any operator that is not listed comes first. */
const LEVELS = [setOf('+ -'), setOf('* / %'), setOf('^'), new Set(['at time zone'])];
const TYPE_NAMES: Readonly<Record<string, string>> = {
  int: 'integer',
  int4: 'integer',
  int2: 'smallint',
  int8: 'bigint',
  bool: 'boolean',
  decimal: 'numeric',
  float: 'doubleprecision',
  float8: 'doubleprecision',
  varchar: 'charactervarying',
  timestamp: 'timestampwithouttimezone',
  timestamptz: 'timestampwithtimezone',
  time: 'timewithouttimezone',
};
/** PostgreSQL prints the type that it has inferred for a literal. These cannot have been chosen to avoid an overflow. */
const INFERRED = {
  string: setOf('text text[] charactervarying bpchar regconfig jsonb jsonpath interval'),
  number: setOf('numeric doubleprecision'),
};

const keysByTable = new WeakMap<Table, readonly Key[]>();

/** An index has evaluated its expressions on each of its rows, so on those they cannot fail. */
export class IndexExpressions {
  private readonly shapes: Shapes;

  constructor(
    sql: string,
    private readonly analysis: Analysis,
    private readonly setting: Setting,
    private readonly ask: AskBinding,
  ) {
    this.shapes = new Shapes(sql, analysis);
  }

  /** The index that has this expression as a key; a whole one, if there is any. */
  find(expression: Expression): ExpressionIndex | undefined {
    const [flow, ...others] = columnsIn(expression).map((node) =>
      node.kind === 'column' ? sameColumn(this.analysis.sites.get(node)?.output) : undefined,
    );
    if (!flow?.ref.table.expressionIndexes?.length) return undefined;
    if (others.some((other) => other?.ref !== flow.ref || other.via.at(-1) !== flow.via.at(-1))) return undefined;
    // No index has met the empty side of an outer join.
    const optional = flow.ref.optional || flow.via.some((relation) => relation.optional);
    if (optional && !keepsNull(expression)) return undefined;
    const shape = this.shapes.of(expression);
    const matching = this.keysOf(flow.ref.table).filter((key) => this.isSame(shape, key.shape));
    return (matching.find(({ index }) => !index.partial) ?? matching[0])?.index;
  }

  private isSame(own: Shape, key: Shape | undefined): boolean {
    if (typeof own === 'string') return own === key;
    if ('kind' in own) return typeof key === 'string' && key.startsWith("'") && this.ask(own, isEqualTo(key.slice(1)));
    return (
      Array.isArray(key) &&
      own.length === key.length &&
      own.every((part, index) => this.isSame(part, key[index] as Shape))
    );
  }

  private keysOf(table: Table): readonly Key[] {
    const keys = keysByTable.get(table) ?? (table.expressionIndexes ?? []).flatMap((index) => this.read(index, table));
    keysByTable.set(table, keys);
    return keys;
  }

  private read(index: ExpressionIndex, table: Table): Key[] {
    const { language, limits } = this.setting;
    const sql = `(${index.keys})`;
    try {
      const { tree } = parseCondition(sql, language.syntax, limits);
      const shapes = new Shapes(sql, analyseCondition(sql, tree, table, this.setting).analysis);
      return partsOf(tree).map((key) => ({ index, shape: shapes.of(key) }));
    } catch (error) {
      if (error instanceof EstrelaError) return [];
      throw error;
    }
  }
}

function isEqualTo(text: string): (value: unknown) => boolean {
  return (value) => value === text;
}

function columnsIn(node: Expression): Expression[] {
  return node.kind === 'column' || node.kind === 'star' || node.kind === 'subquery'
    ? [node]
    : partsOf(node).flatMap(columnsIn);
}

/** Whether nothing in it can make a value of NULL. */
function keepsNull(node: Expression): boolean {
  const fills =
    node.kind === 'call'
      ? /^(coalesce|ifnull|i?if|concat.*|greatest|least)$/.test(nameOfCall(node))
      : node.kind === 'operation' && node.operators.some((each) => /^(case|is)/.test(each));
  return !fills && partsOf(node).every(keepsNull);
}

class Shapes {
  constructor(
    private readonly sql: string,
    private readonly analysis: Analysis,
  ) {}

  of(written: Expression): Shape {
    const node = unbracketed(written);
    if (node.kind === 'column') return `"${sameColumn(this.analysis.sites.get(node)?.output)?.column.name ?? ''}`;
    if (node.kind === 'value' && node.type === 'placeholder') return node;
    if (node.kind === 'value' && node.type === 'string' && literalOf(node) !== undefined)
      return `'${literalOf(node) ?? ''}`;
    const [first, second] = partsOf(node);
    if (!first) return `=${this.sql.slice(node.start, node.end)}`;
    if (node.kind === 'call') {
      if (nameOfCall(node) === 'cast') return this.cast(first, this.words(first.end, node.end - 1).replace(/^as/, ''));
      if (nameOfCall(node) === 'date' && !second) return this.cast(first, 'date');
    }
    if (isOperation(node, 'cast') && node.operators.length === 1)
      return this.cast(first, this.words(first.end, node.end).slice(2));
    if (isOperation(node, 'collate')) return this.of(first);
    if (
      node.kind === 'operation' &&
      node.operators.length === node.operands.length - 1 &&
      !isOperation(node, 'case') &&
      first.start === node.start
    )
      return this.infix(node, 0, node.operands.length - 1);
    // Whatever the tree leaves out, such as the unit of `extract`, is in the text between the parts.
    const parts = partsOf(node);
    const gaps = [...parts, undefined].map((part, index) =>
      this.words(parts[index - 1]?.end ?? node.start, part?.start ?? node.end),
    );
    return [gaps.join(' '), ...parts.map((part) => this.of(part))];
  }

  private words(start: number, end: number): string {
    return this.sql.slice(start, end).toLowerCase().replace(/[\s"]/g, '');
  }

  private cast(written: Expression, name: string): Shape {
    const operand = unbracketed(written);
    const type = name.replace(/^\w+/, (word) => TYPE_NAMES[word] ?? word);
    const column = operand.kind === 'column' ? sameColumn(this.analysis.sites.get(operand)?.output)?.column : undefined;
    const inferred =
      operand.kind === 'value'
        ? operand.type === 'number'
          ? INFERRED.number.has(type)
          : INFERRED.string.has(type)
        : column?.type === 'text' && type === 'text';
    return inferred ? this.of(operand) : [`::${type}`, this.of(operand)];
  }

  /** Splits a row of operators at the last of those that bind loosest. */
  private infix(node: OperationNode, from: number, to: number): Shape {
    const only = node.operands[from];
    if (from === to && only) return this.of(only);
    const levels = node.operators.slice(from, to).map((operator) => LEVELS.findIndex((level) => level.has(operator)));
    const at = from + levels.lastIndexOf(Math.min(...new Set(levels)));
    return [node.operators[at] ?? '', this.infix(node, from, at), this.infix(node, at + 1, to)];
  }
}
