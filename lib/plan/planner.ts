import { LRUCache } from 'lru-cache';
import type { Problem } from '../common/errors';
import type { Limits } from '../common/limits';
import type { Subject } from '../context/subject';
import { bindRegistry, type BoundRegistry } from '../policy/bind';
import { Unsupported } from '../sql/refusal';
import { type AnalysedStatement, analyseStatement } from './analysed-statement';
import { Assumptions } from './assumptions';
import { buildPlan } from './build-plan';
import type { Inputs } from './conditions/condition';
import { FileConditions } from './conditions/file-conditions';
import { compileHandlerCondition } from './conditions/handler-conditions';
import { withGrantAdvice } from './conditions/ungranted';
import type { Plan } from './plan';
import { type Particulars, type Question, selectPolicies, type StatementSelection } from './selection';
import { type Standing, standingOf } from './standing';
import { bindingMismatch, collapseLists, requireSendable, spellOutArrays, type Statement } from './statement';
import type { Values } from './template';
import { completeInserts } from './writes/complete-inserts';
import type { Default } from './writes/defaults';

/** A statement and the policies that govern it for one subject. Only its pre handlers' conditions are still to come. */
export interface SelectedStatement {
  readonly analysed: AnalysedStatement;
  /** As `analysed` numbers them: each `in (?, ?, …)` is one. */
  readonly bindings: readonly unknown[];
  readonly selection: StatementSelection;
  readonly standing: Standing;
  /** The defaults that have been written into it. `analysed` is then of the statement with them. */
  readonly defaults?: readonly Default[];
  /** As the application wrote it. A default is the policy's own SQL, and may call any function. */
  readonly written: AnalysedStatement;
}

interface CachedStatement {
  readonly analysed: AnalysedStatement;
  /** By API. Those that no policy lists share one, so the registry bounds how many there are. */
  readonly selections: Map<string, StatementSelection>;
}

/**
 * Shared by all planners of an instance, so that its limits hold however many schemas there are. It keeps the order of
 * use, and with each statement the way to make its planner forget it.
 */
export type StatementCache = LRUCache<CachedStatement, () => void>;

export function createStatementCache({ cacheEntries, cacheCharacters }: Limits): StatementCache {
  return new LRUCache({ max: cacheEntries, maxSize: cacheCharacters, dispose: (forget) => forget() });
}

/** Handlers can make any number of conditions; the plans of one statement must not grow with them. */
const MOST_PLANS = 64;
/** Nor with the answers that values can give to its assumptions. */
const MOST_ALIKE = 16;
/** Nor its selections with the questions and defaults. */
const MOST_SELECTIONS = 1000;

/** Makes and caches the plans for one registry on one catalog. It needs no connection. */
export class Planner {
  readonly bound: BoundRegistry;
  readonly conditions: FileConditions;
  /** What the registry names and the database lacks. While there is any, nothing runs. */
  readonly problems: readonly Problem[];
  /** By their very text: a longer key would have to be copied and hashed for each statement. */
  private readonly statements = {
    native: new Map<string, CachedStatement>(),
    knex: new Map<string, CachedStatement>(),
  };
  private readonly plans = new WeakMap<StatementSelection, Map<string, Plan[]>>();

  constructor(
    readonly inputs: Inputs,
    private readonly cache = createStatementCache(inputs.limits),
  ) {
    const problems: Problem[] = [];
    this.bound = bindRegistry(inputs.registry, inputs.catalog, problems);
    this.conditions = new FileConditions(inputs, this.bound);
    this.problems = withGrantAdvice([...problems, ...this.conditions.problems], inputs.catalog);
  }

  /** Reads a statement, and asks GetPolicy about what it uses. */
  select(statement: Statement, subject: Subject, question?: Question): SelectedStatement {
    const { cached, bindings } = this.analyse(statement);
    const selected = this.selectFor(cached, bindings, subject, question && { question });
    const { defaults } = selected.selection;
    if (defaults.length === 0) return selected;
    const { engine } = this.inputs;
    const completed = completeInserts(defaults, {
      analysed: cached.analysed,
      bindings,
      subject,
      exempt: selected.standing.exempt,
      engine,
    });
    if (!completed) return selected;
    const { statement: whole, supplied, used } = completed;
    return {
      ...this.selectFor(this.lookUp(whole), whole.bindings, subject, { supplied }),
      defaults: used,
      written: cached.analysed,
    };
  }

  private selectFor(
    { analysed, selections }: CachedStatement,
    bindings: readonly unknown[],
    { user, apis }: Subject,
    particulars?: Particulars,
  ): SelectedStatement {
    let key = particulars ? JSON.stringify(particulars) : '';
    for (const api of apis) if (this.inputs.registry.apis.has(api)) key = key === '' ? api : `${key}\n${api}`;
    let selection = selections.get(key);
    if (!selection) {
      if (selections.size >= MOST_SELECTIONS) selections.clear();
      selections.set(
        key,
        (selection = selectPolicies(
          analysed,
          { bound: this.bound, conditions: this.conditions, apis },
          particulars ?? {},
        )),
      );
    }
    return { analysed, bindings, selection, standing: standingOf(selection, user), written: analysed };
  }

  /** `conditions` are what the selection's pre handlers have made, in their order. */
  plan(selected: SelectedStatement, conditions: readonly (Statement | undefined)[], values: Values): Plan {
    const { analysed, selection, standing } = selected;
    let { key } = standing;
    for (const condition of conditions) key += `\0${condition?.sql ?? ''}`;
    let plans = this.plans.get(selection);
    const alike = plans?.get(key) ?? [];
    for (const known of alike) if (known.assumptions.every((holds) => holds(values))) return known;

    const handlerConditions = selection.handlers.map((applied, index) => {
      const made = conditions[index];
      return made && compileHandlerCondition(applied, made, this.inputs);
    });
    const plan = buildPlan({
      ...this.inputs,
      bound: this.bound,
      conditions: this.conditions,
      analysed,
      selection,
      standing,
      assumptions: new Assumptions(values, analysed.parsed.parameters),
      handlerConditions,
    });
    if (!plans || plans.size >= MOST_PLANS) this.plans.set(selection, (plans = new Map<string, Plan[]>()));
    if (key.length <= this.inputs.limits.cacheCharacters / 100) plans.set(key, [...alike.slice(1 - MOST_ALIKE), plan]);
    return plan;
  }

  /** For a planner that has been replaced. Its statements would keep it and its catalog alive until the cache is full. */
  forgetStatements(): void {
    const { native, knex } = this.statements;
    for (const cached of [...native.values(), ...knex.values()]) this.cache.delete(cached);
  }

  /** Lists of any length share one entry of the cache. */
  private analyse(original: Statement): { cached: CachedStatement; bindings: readonly unknown[] } {
    const { engine, limits } = this.inputs;
    requireSendable(original, engine);
    const statement = spellOutArrays(original, engine.syntax);
    const collapsed = statement.sql.length <= limits.sqlLength ? collapseLists(statement) : statement;
    if (collapsed !== statement) {
      try {
        const cached = this.lookUp(collapsed);
        if (cached.analysed.regular && cached.analysed.parsed.parameters.length === collapsed.bindings.length)
          return { cached, bindings: collapsed.bindings };
      } catch (error) {
        // The refusal below has the position in the text as it was written.
        if (!(error instanceof Unsupported)) throw error;
      }
    }
    const cached = this.lookUp(statement);
    const { length } = cached.analysed.parsed.parameters;
    if (length !== statement.bindings.length) throw bindingMismatch(length, statement.bindings.length);
    return { cached, bindings: statement.bindings };
  }

  private lookUp(statement: Statement): CachedStatement {
    const { sql } = statement;
    const statements = statement.native ? this.statements.native : this.statements.knex;
    const known = statements.get(sql);
    if (known && this.cache.get(known)) return known;
    const cached = { analysed: analyseStatement(statement, this.inputs), selections: new Map() };
    this.cache.set(cached, () => statements.delete(sql), { size: sql.length || 1 });
    // One that is larger than the whole cache is not taken.
    if (this.cache.has(cached)) statements.set(sql, cached);
    return cached;
  }
}
