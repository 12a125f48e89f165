import type { Table } from '../../catalog/table';
import type { Limits } from '../../common/limits';
import { didYouMean } from '../../common/suggest';
import type { NamedCondition, Policy, Registry } from '../../policy/policy';
import { Unsupported } from '../../sql/refusal';
import type { Syntax } from '../../sql/syntax';
import { isWithin, type Span } from '../../sql/tree';
import { Edits } from '../edits';
import { compileCondition, type Condition, type Inputs } from './condition';
import { findMarks, type Mark } from './marks';
import { qualify, relationsOf } from './qualify';

/** Spells out the named conditions in a policy's SQL. */

/** A fault inside a named condition, which is the `cause`. */
export class InNamedCondition extends Error {
  constructor(
    readonly condition: NamedCondition,
    cause: unknown,
  ) {
    super(`In the condition "${condition.name}"`, { cause });
  }
}

/** The marks of some SQL. Throws unless each `:name` is a parameter, or a condition with as many arguments as it takes. */
export function checkedMarks(
  sql: string,
  { conditions }: Registry,
  syntax: Syntax,
  limits: Limits,
  parameters: readonly string[] = [],
): Mark[] {
  const marks = findMarks(sql, syntax, limits, (name) => conditions.has(name) || parameters.includes(name));
  for (const { kind, name, args, start } of marks) {
    if (kind !== 'named' || (parameters.includes(name) && !args)) continue;
    const wanted = conditions.get(name)?.parameters;
    if (!wanted) {
      const known = [...parameters, ...conditions.keys(), 'readable', 'updatable', 'old'].map((each) => `:${each}`);
      const advice =
        name === 'user'
          ? 'Name an attribute, as in :user.id.'
          : `"conditions" has none of that name.${didYouMean(`:${name}`, known)}`;
      throw new Unsupported(`":${name}"`, start, advice);
    }
    if (wanted.length !== (args?.length ?? 0))
      throw new Unsupported(
        `":${name}"`,
        start,
        `Write it as :${name}${wanted.length > 0 ? `(${wanted.join(', ')})` : ''}.`,
      );
  }
  return marks;
}

interface Call {
  readonly args: ReadonlyMap<string, string>;
  /** The names by which the arguments know their tables. */
  readonly taken: readonly string[];
}

/** An attribute has to stay bare to be a list in `in (…)`. */
const BARE = /^:[\p{L}\p{N}_$.]+$/u;

export class Expansion {
  /** Each piece as it was written. */
  readonly origins: Condition[] = [];

  constructor(
    private readonly policy: Policy,
    private readonly table: Table,
    private readonly inputs: Inputs,
  ) {}

  /** Each piece is first resolved by itself, so a body cannot see its caller's columns, nor capture an argument's. */
  expand(sql: string, call?: Call): string {
    const { policy, table, inputs } = this;
    const { registry, engine, limits } = inputs;
    const marks = checkedMarks(sql, registry, engine.syntax, limits, [...(call?.args.keys() ?? [])]);
    const named = marks.filter(({ kind }) => kind === 'named').sort((a, b) => a.end - b.end);
    if (!call && named.length === 0) return sql;

    const condition = compileCondition(sql, policy, table, inputs, { marks, closed: call !== undefined });
    this.origins.push(condition);
    const spans = named.flatMap(({ args = [] }) => args);
    for (const span of spans) requireQualifiable(condition, span);
    const edits = new Edits(sql);
    const [name = '', ...taken] = call ? call.taken : [table.name];
    const isExposed = (node: Span) => spans.some((span) => isWithin(node, span));
    const aliases = qualify(edits, condition, { name, qualifier: engine.quote(name), taken, isExposed }, engine);
    const inSight = [name, ...taken, ...relationsOf(condition).flatMap((each) => aliases.get(each) ?? each.name ?? [])];
    const textOf = (span: Span) =>
      edits
        .render(span)
        .filter((part) => typeof part === 'string')
        .join('');
    for (const mark of named) {
      const args = (mark.args ?? []).map(textOf).map((text) => (BARE.test(text) ? text : `(${text})`));
      const parameter = mark.args ? undefined : call?.args.get(mark.name);
      edits.replace(mark, [parameter ?? ` (${this.call(mark.name, args, inSight)}) `]);
    }
    // Without the comments around it. A mark can be longer than what stood in for it.
    const { start, end } = condition.parsed.tree;
    const text = textOf({ start, end: Math.max(end, ...marks.map((mark) => mark.end)) });
    if (text.length > limits.conditionLength) throw tooLong(limits);
    return text;
  }

  private call(name: string, args: readonly string[], inSight: readonly string[]): string {
    const named = this.inputs.registry.conditions.get(name);
    if (!named) throw new RangeError(`There is no condition "${name}".`);
    try {
      return this.expand(named.body.sql, {
        args: new Map(named.parameters.map((parameter, index) => [parameter, args[index] ?? ''])),
        taken: args.length > 0 ? inSight : [],
      });
    } catch (error) {
      throw error instanceof InNamedCondition ? error : new InNamedCondition(named, error);
    }
  }
}

export function tooLong({ conditionLength }: Limits): Unsupported {
  const what = `a condition that has more than ${conditionLength} characters once it is spelled out`;
  return new Unsupported(what, 0, 'Simplify it, or raise limits.conditionLength.');
}

/** An argument may name from outside itself only what has a qualifier. */
function requireQualifiable(condition: Condition, span: Span): void {
  const { meanings, sites } = condition.analysis;
  const columns = [...meanings].filter(
    ([node, { relations, outputs }]) =>
      node.kind === 'column' &&
      outputs.length > 0 &&
      sites.get(node)?.relation?.name === undefined &&
      !(relations.length > 0 && relations.every((each) => each.node && isWithin(each.node, span))),
  );
  const ctes = relationsOf(condition).filter(({ body }) => body?.query && !isWithin(body.query, span));
  const stray = [...columns.map(([node]) => node), ...ctes.flatMap(({ node }) => node ?? [])].find((node) =>
    isWithin(node, span),
  );
  if (stray)
    throw new Unsupported(
      'this argument',
      stray.start,
      'Pass a column of a table that has a name, and no alias, whole row or CTE.',
    );
}
