import { LRUCache } from 'lru-cache';
import { Catalog, type Table } from '../catalog/catalog';
import type { Ask, Engine } from '../dialects/dialect';
import { EstrelaError, invalidPolicy, type Problem } from '../common/errors';
import type { Limits } from '../common/limits';
import { bindRegistry, type BoundRegistry } from '../policy/bind';
import type { Policy, Registry } from '../policy/policy';
import type { Setting } from '../sql/resolve/analyse';
import { UnknownName, Unsupported } from '../sql/refusal';
import { compileCondition, type Condition } from './conditions/condition';
import type { Prepared } from './analysed-statement';

export type ConditionKey = 'where' | 'check';

/** The tables of some schemas as they were at one moment. */
export interface Survey {
  readonly tables: readonly Table[];
  readonly schemas: readonly string[];
  readonly version: string | undefined;
  readonly fingerprint: string;
}

export async function survey(ask: Ask, engine: Engine, wanted: readonly string[]): Promise<Survey> {
  // The version first: if the schema changes in between, the next look at it says so.
  const version = await engine.schemaVersion?.(ask);
  const tables = await engine.readTables(ask, [...new Set([...engine.searchPath, ...wanted])]);
  return {
    tables,
    schemas: [...new Set(tables.map((table) => table.schema))],
    version,
    fingerprint: JSON.stringify(tables),
  };
}

export function conditionText({ body, check }: Policy, key: ConditionKey): string | undefined {
  return key === 'check' ? check : body.kind === 'where' ? body.sql : undefined;
}

/** Says what is wrong with a policy's condition; undefined for an error that is not about its SQL. */
export function conditionProblem(policy: Policy, key: ConditionKey, error: unknown): Problem | undefined {
  if (!(error instanceof Unsupported))
    return error instanceof EstrelaError ? policy.problem(key, error.message) : undefined;
  const advice = error instanceof UnknownName || !error.advice.includes('unrestricted') ? ` ${error.advice}` : '';
  return policy.problem(
    key,
    `In "${key}", cannot read ${error.construct} at position ${error.position ?? 0}.${advice}`,
  );
}

/** A registry bound to a catalog, with everything that is derived from the two. When either changes, all of it is dropped. */
export class Snapshot {
  readonly catalog: Catalog;
  readonly bound: BoundRegistry;
  readonly setting: Setting;
  /** What the registry names and the database lacks. While there is any, nothing runs. */
  readonly problems: Problem[] = [];
  /** Schemas that conditions name and that were not surveyed. */
  readonly missingSchemas = new Set<string>();
  readonly statements: LRUCache<string, Prepared>;
  private readonly conditions = new Map<Policy, Record<ConditionKey, Map<Table, Condition>>>();

  constructor(
    readonly registry: Registry,
    readonly engine: Engine,
    public surveyed: Survey,
    limits: Limits,
  ) {
    this.catalog = new Catalog(surveyed.tables, engine.searchPath, engine.naming);
    this.bound = bindRegistry(registry, this.catalog, this.problems);
    this.setting = { language: engine, catalog: this.catalog, limits };
    this.statements = new LRUCache({
      max: limits.cacheEntries,
      maxSize: limits.cacheCharacters,
      sizeCalculation: (_, sql) => sql.length || 1,
    });
    for (const { policy, everything, tables } of this.bound.policies) {
      for (const key of ['where', 'check'] as const) {
        if (conditionText(policy, key) === undefined) continue;
        const fault = (table: Table) => this.tryCondition(policy, key, table);
        const faults = tables.flatMap(fault);
        // Under `"*"` a condition has to suit some table. Any other fails when a statement uses it.
        const [first] = this.catalog.tables;
        if (everything && first && this.catalog.tables.every((table) => fault(table).length > 0))
          faults.push(...fault(first));
        this.problems.push(...new Map(faults.map((problem) => [problem.message, problem])).values());
      }
    }
  }

  condition(policy: Policy, key: ConditionKey, table: Table): Condition {
    const compiled = this.conditions.get(policy) ?? {
      where: new Map<Table, Condition>(),
      check: new Map<Table, Condition>(),
    };
    this.conditions.set(policy, compiled);
    try {
      const condition =
        compiled[key].get(table) ?? compileCondition(conditionText(policy, key) ?? '', policy, table, this.setting);
      const [placeholder] = condition.parsed.parameters.filter((token) => token.kind === 'placeholder');
      if (placeholder)
        throw new Unsupported('a placeholder', placeholder.start, 'A condition takes its values as :user.x and :api.');
      compiled[key].set(table, condition);
      return condition;
    } catch (error) {
      if (error instanceof UnknownName && error.schema !== undefined) this.missingSchemas.add(error.schema);
      const problem = conditionProblem(policy, key, error);
      throw problem
        ? invalidPolicy([{ ...problem, message: `For the table "${table.name}": ${problem.message}` }])
        : error;
    }
  }

  private tryCondition(policy: Policy, key: ConditionKey, table: Table): readonly Problem[] {
    try {
      this.condition(policy, key, table);
      return [];
    } catch (error) {
      if (error instanceof EstrelaError && error.problems) return error.problems;
      throw error;
    }
  }
}
