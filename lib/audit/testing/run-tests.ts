import type { Estrela } from '../../common/api';
import type { AppliedPolicy } from '../../common/decision';
import { EstrelaError, invalidPolicy } from '../../common/errors';
import type { Registry } from '../../policy/policy';
import { inspectRegistry, throwProblems } from '../../policy/registry';
import { protectWith } from '../../protect';
import { idleReferences } from '../check/conditions';
import type { Database } from '../database/database';
import { confine } from './confine';
import { findGaps, type Gap } from './coverage';
import { type CaseResult, runCase } from './run-case';
import { withSandbox } from './sandbox';
import { Seeder } from './seeder';
import { copiedShapes, declaredShapes, withForeignKeys } from './shapes';
import type { TestCase, TestFile } from './test-file';

export interface TestRun {
  readonly file: string;
  readonly policies: string;
  readonly sandbox: string;
  readonly cases: readonly CaseResult[];
  /** The policies that held no case's user to anything. */
  readonly unexercised: readonly string[];
  readonly gaps: readonly Gap[];
  readonly notes: readonly string[];
}

/** A protected instance on a sandbox. */
export interface Stage {
  readonly database: Database;
  readonly description: string;
  readonly estrela: Estrela;
  readonly registry: Registry;
  readonly seed: (fixtures?: TestCase['fixtures']) => Promise<void>;
}

/** Sets a test file's tables up in a sandbox, shaped like those of `original` if there is one. */
export async function withStage<T>(
  tests: TestFile,
  original: Database | undefined,
  work: (stage: Stage) => Promise<T>,
): Promise<T> {
  const { registry, problems } = inspectRegistry(tests.policies);
  throwProblems(problems);
  const planner = await original?.planner(registry);
  throwProblems(planner?.problems ?? []);
  const shapes = original && planner ? await copiedShapes(original, planner.inputs.catalog) : declaredShapes(tests);

  return withSandbox(original, shapes, async ({ database, name, description }) => {
    const seeder = new Seeder(database, await database.catalog(shapes.flatMap((shape) => shape.schema ?? [])), tests);
    const trusting = await confine(database, name);
    const amend = planner && withForeignKeys(planner.inputs.catalog, original?.engine.name === 'postgres');
    const estrela = protectWith(database.knex, { policies: tests.policies }, amend);
    await estrela.ready().catch((error: unknown) => {
      if (original || !(error instanceof EstrelaError) || !error.problems) throw error;
      const advice =
        'Without a database, the tables and columns are those under "fixtures" and "tables" here, in SQLite.';
      throw invalidPolicy([...error.problems, { file: tests.file, message: advice }]);
    });
    const seed: Stage['seed'] = (own) => trusting(() => estrela.unrestricted('fixtures', () => seeder.seed(own)));
    return work({ database, description, estrela, seed, registry });
  });
}

/** Runs each case through real enforcement. */
export function runTests(tests: TestFile, original: Database | undefined): Promise<TestRun> {
  return withStage(tests, original, async ({ database, description, estrela, registry, seed }) => {
    const applied: AppliedPolicy[] = [];
    estrela.on('decision', (decision) => applied.push(...decision.applied));
    const cases: CaseResult[] = [];
    for (const test of tests.cases) {
      await seed(test.fixtures);
      cases.push(await runCase(database, estrela, test));
    }
    const exercised = new Set(cases.flatMap((result) => result.applied));
    const planner = await estrela.unrestricted('coverage', () => database.planner(registry));
    return {
      file: tests.file,
      policies: tests.policies,
      sandbox: description,
      cases,
      unexercised: registry.policies.map(({ name }) => name).filter((name) => !exercised.has(name)),
      gaps: findGaps(planner.bound, applied),
      notes: original
        ? []
        : idleReferences(planner).map(
            ({ policy = '' }) =>
              `"references" of ${policy} checked nothing. Declare the foreign keys under "tables", or give a database.`,
          ),
    };
  });
}
