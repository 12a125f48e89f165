import type { Column, ForeignKey, Table } from '../../catalog/table';
import { invalidPolicy, type Problem } from '../../common/errors';
import type { Engine } from '../../dialects/dialect';
import type { BoundPolicy, BoundRegistry } from '../../policy/bind';
import { type Policy, type Snippet, snippetsOf } from '../../policy/policy';
import { UnknownName, Unsupported } from '../../sql/refusal';
import { Chains } from './chains';
import { compileCondition, type Condition, type Inputs } from './condition';
import { findMarks } from './marks';
import { Expansion, InNamedCondition } from './named';
import { refuseAggregates } from './single-row';
import { describeFault } from './syntax-problems';

type Compiled = { readonly condition: Condition } | { readonly problem: Problem; readonly cause: unknown };

/** The SQL of the policy file, each piece compiled once for each table that it is asked of. */
export class FileConditions {
  /** What the conditions name and the database lacks. */
  readonly problems: readonly Problem[];
  /** Schemas that they name and that the catalog does not include. */
  readonly missingSchemas: readonly string[];
  private readonly compiled = new Map<Table, Map<Snippet | ForeignKey, Map<Column | undefined, Compiled>>>();
  private readonly faults: unknown[] = [];
  private readonly chains: Chains;

  constructor(
    private readonly inputs: Inputs,
    bound: BoundRegistry,
  ) {
    this.chains = new Chains(bound, (...args) => this.find(...args), inputs.limits);
    const problems = bound.policies.flatMap((each) =>
      snippetsOf(each.policy).flatMap((snippet) => this.check(each, snippet, bound)),
    );
    this.problems = [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
    this.missingSchemas = this.faults
      .flatMap((cause) => (cause instanceof UnknownName ? cause.tables : []))
      .flatMap(({ schema }) => (schema === undefined || inputs.catalog.schema(schema) ? [] : [schema]));
  }

  get engine(): Engine {
    return this.inputs.engine;
  }

  /** With `valueFor`, the SQL is a value for that column. */
  get(policy: Policy, snippet: Snippet, table: Table, valueFor?: Column): Condition {
    return this.unwrap(this.compile(policy, snippet, table, valueFor), snippet);
  }

  /** Undefined if it does not suit the table. */
  find(policy: Policy, snippet: Snippet, table: Table): Condition | undefined {
    const compiled = this.compile(policy, snippet, table);
    return 'condition' in compiled ? compiled.condition : undefined;
  }

  /** Why it does not suit the table. */
  problemOf(policy: Policy, snippet: Snippet, table: Table): Problem | undefined {
    const compiled = this.compile(policy, snippet, table);
    return 'problem' in compiled ? compiled.problem : this.chains.problemOf(compiled.condition, snippet);
  }

  /** That a foreign key is NULL, or points at a row that the user may read. */
  reference(policy: Policy, key: ForeignKey, table: Table): Condition {
    const { engine, catalog } = this.inputs;
    const { quote } = engine;
    const parent = catalog.table(key.table, key.schema);
    const targets =
      key.targets.length > 0 ? key.targets : ((parent && catalog.primaryKey(parent)) ?? []).map(({ name }) => name);
    const own = key.columns.map((name) => `${quote(table.name)}.${quote(name)}`);
    const alias = quote(engine.naming.table(table.name) === 'parent' ? 'target' : 'parent');
    const theirs = targets.map((name) => `${alias}.${quote(name)}`);
    const from = `from :readable(${quote(key.schema)}.${quote(key.table)}) as ${alias}`;
    const points = `exists (select 1 ${from} where ${own.map((name, index) => `${theirs[index] ?? 'null'} = ${name}`).join(' and ')})`;
    const snippet = { key: 'references', sql: [...own.map((name) => `${name} is null`), points].join(' or ') };
    return { ...this.unwrap(this.compile(policy, snippet, table, undefined, key), snippet), policy, seeksParent: true };
  }

  private unwrap(compiled: Compiled, snippet: Snippet): Condition {
    if ('problem' in compiled) throw invalidPolicy([compiled.problem], compiled.cause);
    // Under `"*"`, and for a foreign key, this is the first that is seen of the chain.
    const problem =
      compiled.condition.follows.size > 0 ? this.chains.problemOf(compiled.condition, snippet) : undefined;
    if (problem) throw invalidPolicy([problem]);
    return compiled.condition;
  }

  private check(bound: BoundPolicy, snippet: Snippet, { naming }: BoundRegistry): Problem[] {
    const { policy, everything, tables } = bound;
    const isReached = (table: Table) => naming(table).some((each) => each.policy === policy);
    // Under `"*"` a condition has to suit some table. Any other fails when a statement uses it.
    const candidates = everything ? this.inputs.catalog.tables.filter(isReached) : [];
    const sample = candidates.find((table) => this.find(policy, snippet, table)) ?? candidates[0];
    const own = policy.otherwise?.find(({ value }) => value === snippet)?.column;
    const isMeant = (table: Table) =>
      !own || table.columns.some((column) => bound.otherwise(table, column) === snippet);
    return [
      ...tables.filter((table) => bound.excepted.every((field) => field.column ?? field.table !== table)),
      ...(sample ? [sample] : []),
    ]
      .filter(isMeant)
      .flatMap((table) => this.problemOf(policy, snippet, table) ?? []);
  }

  private compile(
    policy: Policy,
    snippet: Snippet,
    table: Table,
    valueFor?: Column,
    key: Snippet | ForeignKey = snippet,
  ): Compiled {
    const known = this.compiled.get(table) ?? new Map<typeof key, Map<Column | undefined, Compiled>>();
    const variants = known.get(key) ?? new Map<Column | undefined, Compiled>();
    const compiled = variants.get(valueFor) ?? this.attempt(policy, snippet, table, valueFor);
    this.compiled.set(table, known.set(key, variants.set(valueFor, compiled)));
    return compiled;
  }

  private attempt(policy: Policy, snippet: Snippet, table: Table, valueFor?: Column): Compiled {
    const { inputs } = this;
    try {
      const expansion = new Expansion(policy, table, inputs);
      const text = expansion.expand(snippet.sql);
      const marks = findMarks(text, inputs.engine.syntax, inputs.limits);
      const condition = compileCondition(text, policy, table, inputs, { marks, valueFor });
      const placeholder = condition.parsed.parameters.find((token) => token.kind === 'placeholder');
      if (placeholder)
        throw new Unsupported('a placeholder', placeholder.start, 'A condition takes its values as :user.x and :api.');
      refuseAggregates(condition);
      return { condition: { ...condition, origins: expansion.origins } };
    } catch (error) {
      const named = error instanceof InNamedCondition ? error : undefined;
      const [place, cause] = named ? [named.condition.body, named.cause] : [snippet, error];
      this.faults.push(cause);
      const message = `For the table "${table.name}": ${describeFault(place, cause)}`;
      return { problem: policy.problem(snippet.key, message, place.line), cause };
    }
  }
}
