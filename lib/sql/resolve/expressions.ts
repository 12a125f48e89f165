import { type Aggregate, type Flow, type Output, type Role, sameColumn } from '../analysis';
import { UnknownName, Unsupported } from '../refusal';
import { type CallNode, type Expression, lastName, type StarNode } from '../tree';
import { dotted, findRelation, lookUp, wholeRow } from './names';
import { resolveQuery } from './queries';
import { emptyBody, type Resolver, type Scope, type Surroundings } from './resolver';

/** Where an expression stands. */
export interface Position extends Surroundings {
  readonly scope: Scope;
  readonly role: Role;
  readonly aggregate?: CallNode;
  /** In `on duplicate key update`, where `values(c)` is the proposed value and reads no row. */
  readonly merging?: boolean;
}

/** The fields of the records that built-in functions return. */
const RECORD_FIELDS = new Set(['key', 'value']);

/** Records every column that an expression uses, and returns those that its value is made of. */
export function visit(resolver: Resolver, expression: Expression, at: Position): Flow[] {
  switch (expression.kind) {
    case 'value':
      return [];
    case 'column':
      return use(resolver, lookUp(resolver, expression, at.scope), at);
    case 'star':
      return use(resolver, [rowOf(resolver, expression, at.scope)], at);
    case 'call':
      return visitCall(resolver, expression, at);
    case 'operation':
      for (const operator of expression.operators) {
        const symbol = /^(?:operator\()?([-+*/<>=~!@#%^&|`?]+)\)?$/.exec(operator)?.[1];
        if (symbol !== undefined && !resolver.setting.language.syntax.operators.has(symbol))
          noteStored(resolver, symbol, `the operator "${symbol}"`, expression.start);
        const field = operator.startsWith('.') ? operator.slice(1) : undefined;
        if (
          field !== undefined &&
          !RECORD_FIELDS.has(field) &&
          !resolver.setting.language.functions.allowed.has(field)
        ) {
          noteStored(resolver, field, `the field "${field}", which may be a function,`, expression.start);
        }
      }
      return expression.operands.flatMap((operand) => visit(resolver, operand, at));
    case 'subquery': {
      const body = { ...emptyBody(), nameless: true };
      resolver.analysis.subqueries.push(expression);
      resolveQuery(resolver, expression.query, at, expression.use, body);
      if (expression.use === 'exists') return [];
      for (const output of body.outputs) resolver.touch(output, at.role);
      return body.outputs.flatMap((output) => resolver.derive(output.flows, 'detached'));
    }
  }
}

/** Visits an expression that the engine may evaluate on rows that a filter has yet to remove. */
export function visitExposed(resolver: Resolver, expression: Expression, at: Position): Flow[] {
  resolver.analysis.exposed.push(expression);
  return visit(resolver, expression, at);
}

export function use(resolver: Resolver, outputs: readonly Output[], at: Position): Flow[] {
  for (const output of outputs) {
    resolver.touch(output, at.role, at.aggregate && { call: at.aggregate, block: at.scope.block });
    // An alias brings its expression to wherever it is used.
    if (output.item && at.role !== 'select') resolver.analysis.exposed.push(output.item.expression);
  }
  return outputs.flatMap((output) => output.flows);
}

function rowOf(resolver: Resolver, star: StarNode, scope: Scope): Output {
  if (star.path.length === 0) throw new Unsupported('"*" in an expression', star.start);
  const relation = findRelation(resolver, scope, star.path);
  if (!relation) throw new UnknownName(`the table "${dotted(star.path)}"`, star.start, '');
  return wholeRow(resolver, star, relation);
}

function visitCall(resolver: Resolver, call: CallNode, at: Position): Flow[] {
  const name = lastName(call.path).text.toLowerCase();
  const [first] = call.args;
  if (at.merging && name === 'values' && call.path.length === 1 && call.args.length === 1 && first?.kind === 'column')
    return [];
  noteFunction(resolver, call);
  const { aggregates } = resolver.setting.language.functions;
  // With several arguments, SQLite's `min` and `max` are scalar.
  const isAggregate =
    aggregates.has(name) && !call.window && !(call.args.length > 1 && (name === 'min' || name === 'max'));
  const countsRows = name === 'count' && (first === undefined || (first.kind === 'star' && first.path.length === 0));
  const inside = isAggregate ? { ...at, aggregate: call } : at;
  const flows = [...(countsRows ? [] : call.args), ...call.clauses].flatMap((part) => visit(resolver, part, inside));
  for (const key of call.clauses) resolver.analysis.sortKeys.add(key);
  if (name === 'match') for (const flow of flows) flow.ref.searched = true;
  if (!isAggregate) return flows;
  at.scope.block.aggregates.push({ call, name, subject: subjectOf(resolver, call, name, countsRows) });
  return [];
}

function subjectOf(resolver: Resolver, call: CallNode, name: string, countsRows: boolean): Aggregate['subject'] {
  const [first, second] = call.args;
  if (call.distinct || call.clauses.length > 0 || second) return undefined;
  if (countsRows || (name === 'count' && first?.kind === 'value' && first.type === 'number')) return 'rows';
  return first?.kind === 'column' ? sameColumn(resolver.analysis.sites.get(first)?.output) : undefined;
}

function noteStored({ analysis }: Resolver, name: string, construct: string, start: number): void {
  if (!analysis.functions.has(name.toLowerCase())) analysis.functions.set(name.toLowerCase(), { construct, start });
}

function noteFunction(resolver: Resolver, { path, start }: CallNode): void {
  const { allowed, schema } = resolver.setting.language.functions;
  const { text, quoted } = lastName(path);
  // Quoted, a name can mean a stored function that hides the built-in one.
  const builtIn =
    !quoted &&
    allowed.has(text.toLowerCase()) &&
    (path.length === 1 || (path.length === 2 && path[0]?.text === schema));
  if (!builtIn) noteStored(resolver, path.map((name) => name.text).join('.'), `the function ${dotted(path)}()`, start);
}
