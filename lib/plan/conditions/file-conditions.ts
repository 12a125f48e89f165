import type { Table } from '../../catalog/table';
import { EstrelaError, invalidPolicy, type Problem } from '../../common/errors';
import type { Limits } from '../../common/limits';
import type { BoundRegistry } from '../../policy/bind';
import type { Policy, Registry } from '../../policy/policy';
import { parseCondition } from '../../sql/read/parse';
import { UnknownName, Unsupported } from '../../sql/refusal';
import type { Syntax } from '../../sql/syntax';
import { compileCondition, type Condition, type Inputs } from './condition';

export type ConditionKey = 'where' | 'check';

/** The conditions that a policy has in the file. */
export function conditionsOf({ body, check }: Policy): (readonly [ConditionKey, string])[] {
  return [
    ...(body.kind === 'where' ? [['where', body.sql] as const] : []),
    ...(check === undefined ? [] : [['check', check] as const]),
  ];
}

/** Says what is wrong with a policy's condition, and throws an error that is not about its SQL again. */
function conditionProblem(policy: Policy, key: ConditionKey, error: unknown): Problem {
  if (!(error instanceof EstrelaError)) throw error;
  if (!(error instanceof Unsupported)) return policy.problem(key, error.message);
  const advice = error instanceof UnknownName || !error.advice.includes('unrestricted') ? ` ${error.advice}` : '';
  return policy.problem(
    key,
    `In "${key}", cannot read ${error.construct} at position ${error.position ?? 0}.${advice}`,
  );
}

/** The conditions of a registry that are not even SQL. It takes no database to tell. */
export function syntaxProblems({ policies }: Registry, syntax: Syntax, limits: Limits): Problem[] {
  return policies.flatMap((policy) =>
    conditionsOf(policy).flatMap(([key, text]) => {
      try {
        parseCondition(text, syntax, limits);
        return [];
      } catch (error) {
        return [conditionProblem(policy, key, error)];
      }
    }),
  );
}

type Compiled = { readonly condition: Condition } | { readonly problem: Problem; readonly cause: unknown };

/** The `where` and `check` of the policy file, each compiled once for each table that it is asked of. */
export class FileConditions {
  /** What the conditions name and the database lacks. */
  readonly problems: readonly Problem[];
  /** Schemas that they name and that the catalog does not include. */
  readonly missingSchemas: readonly string[];
  private readonly compiled = new Map<Table, Map<string, Compiled>>();

  constructor(
    private readonly inputs: Inputs,
    bound: BoundRegistry,
  ) {
    const faults = bound.policies.flatMap(({ policy, everything, tables }) =>
      conditionsOf(policy).flatMap(([key]) => {
        const isSound = (table: Table) => this.find(policy, key, table) !== undefined;
        // Under `"*"` a condition has to suit some table. Any other fails when a statement uses it.
        const all = everything && !inputs.catalog.tables.some(isSound) ? inputs.catalog.tables.slice(0, 1) : [];
        return [...tables, ...all].map((table) => this.compile(policy, key, table)).filter((each) => 'problem' in each);
      }),
    );
    this.problems = [...new Map(faults.map(({ problem }) => [JSON.stringify(problem), problem])).values()];
    this.missingSchemas = [...this.compiled.values()]
      .flatMap((each) => [...each.values()])
      .flatMap((each) => ('cause' in each && each.cause instanceof UnknownName ? each.cause.tables : []))
      .flatMap(({ schema }) => (schema === undefined || inputs.catalog.schema(schema) ? [] : [schema]));
  }

  get(policy: Policy, key: ConditionKey, table: Table): Condition {
    const compiled = this.compile(policy, key, table);
    if ('condition' in compiled) return compiled.condition;
    throw invalidPolicy([compiled.problem], compiled.cause);
  }

  /** Undefined if it does not suit the table. */
  find(policy: Policy, key: ConditionKey, table: Table): Condition | undefined {
    const compiled = this.compile(policy, key, table);
    return 'condition' in compiled ? compiled.condition : undefined;
  }

  private compile(policy: Policy, key: ConditionKey, table: Table): Compiled {
    const known = this.compiled.get(table) ?? new Map<string, Compiled>();
    const compiled = known.get(`${key} ${policy.index}`) ?? this.attempt(policy, key, table);
    this.compiled.set(table, known.set(`${key} ${policy.index}`, compiled));
    return compiled;
  }

  private attempt(policy: Policy, key: ConditionKey, table: Table): Compiled {
    try {
      const condition = compileCondition(new Map(conditionsOf(policy)).get(key) ?? '', policy, table, this.inputs);
      const placeholder = condition.parsed.parameters.find((token) => token.kind === 'placeholder');
      if (placeholder)
        throw new Unsupported('a placeholder', placeholder.start, 'A condition takes its values as :user.x and :api.');
      return { condition };
    } catch (cause) {
      const problem = conditionProblem(policy, key, cause);
      return { problem: { ...problem, message: `For the table "${table.name}": ${problem.message}` }, cause };
    }
  }
}
