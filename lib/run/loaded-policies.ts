import type { Dialect } from '../dialects/dialect';
import type { Problem } from '../common/errors';
import type { Limits } from '../common/limits';
import { type Handlers, loadHandlers } from '../policy/handler-modules';
import type { Registry } from '../policy/policy';
import { inspectRegistry, throwProblems } from '../policy/registry';
import type { Syntax } from '../sql/syntax';
import { parseCondition } from '../sql/read/parse';
import { conditionProblem, conditionText } from '../plan/planner';
import { Snapshots } from '../catalog/catalog-cache';

/** The conditions of a registry that are not even SQL. It takes no database to tell. */
export function syntaxProblems({ policies }: Registry, syntax: Syntax, limits: Limits): Problem[] {
  return policies.flatMap((policy) =>
    (['where', 'check'] as const).flatMap((key) => {
      const text = conditionText(policy, key);
      try {
        if (text !== undefined) parseCondition(text, syntax, limits);
        return [];
      } catch (error) {
        const problem = conditionProblem(policy, key, error);
        if (!problem) throw error;
        return [problem];
      }
    }),
  );
}

/** One reading of the policy file. A statement keeps to the rulebook that it started with, whatever is reloaded meanwhile. */
export class Rulebook {
  readonly snapshots: Snapshots;
  /** Missing until they have loaded. */
  handlers?: Handlers;
  private loading?: Promise<Handlers>;

  constructor(file: string, path: string, dialect: Dialect, limits: Limits) {
    const { registry, problems } = inspectRegistry(file, path);
    throwProblems([...problems, ...syntaxProblems(registry, dialect.language.syntax, limits)]);
    this.snapshots = new Snapshots(registry, dialect, limits);
  }

  /** A failure is not remembered, so a mended module is picked up. */
  loadHandlers(): Promise<Handlers> {
    const problems: Problem[] = [];
    return (this.loading ??= loadHandlers(this.snapshots.registry, problems).then((handlers) => {
      if (problems.length > 0) this.loading = undefined;
      throwProblems(problems);
      return (this.handlers = handlers);
    }));
  }
}
