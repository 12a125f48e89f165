import { LRUCache } from 'lru-cache';
import type { Problem } from '../common/errors';
import type { Options } from '../common/options';
import type { Dialect } from '../dialects/dialect';
import { syntaxProblems } from '../plan/conditions/syntax-problems';
import { createStatementCache, type Planner, type StatementCache } from '../plan/planner';
import { type Handlers, loadHandlers } from '../policy/handler-modules';
import type { Registry } from '../policy/policy';
import { inspectRegistry, throwProblems } from '../policy/registry';

/** One that has been dropped is made again from the cached schemas, without asking the database. */
const MOST_PLANNERS = 1000;

/** One reading of the policy file, and all that is cached for it. A statement keeps to the one that it started with. */
export class LoadedPolicies {
  readonly registry: Registry;
  /** Missing until they have loaded. */
  handlers?: Handlers;
  /** By the settings of a connection, and the schemas that a statement names beside those. */
  readonly planners = new LRUCache<string, Planner>({
    max: MOST_PLANNERS,
    dispose: (planner) => planner.forgetStatements(),
  });
  readonly statements: StatementCache;
  /** Those schemas, for each SQL text that has been found to name any. */
  readonly extraSchemas: LRUCache<string, readonly string[]>;
  private readonly modules: Options['handlers'];
  private loading?: Promise<Handlers>;

  constructor({ file, path, document, handlers, limits }: Options, dialect: Dialect) {
    this.modules = handlers;
    const { registry, problems } = inspectRegistry(file, {
      path,
      document,
      needsFile: (module) => !handlers.has(module),
    });
    throwProblems([...problems, ...syntaxProblems(registry, dialect.language.syntax, limits)]);
    this.registry = registry;
    this.statements = createStatementCache(limits);
    this.extraSchemas = new LRUCache({
      max: limits.cacheEntries,
      maxSize: limits.cacheCharacters,
      sizeCalculation: (_, sql) => sql.length,
    });
  }

  /** A failure is not remembered, so a mended module is picked up. */
  loadHandlers(): Promise<Handlers> {
    const problems: Problem[] = [];
    return (this.loading ??= loadHandlers(this.registry, problems, this.modules).then((handlers) => {
      if (problems.length > 0) this.loading = undefined;
      throwProblems(problems);
      return (this.handlers = handlers);
    }));
  }
}
