import type { Problem } from '../../common/errors';
import { DEFAULT_LIMITS } from '../../common/limits';
import type { Dialect } from '../../dialects/dialect';
import { syntaxProblems } from '../../plan/conditions/syntax-problems';
import type { Planner } from '../../plan/planner';
import { bindRegistry, type BoundRegistry } from '../../policy/bind';
import type { Registry } from '../../policy/policy';
import { inspectRegistry } from '../../policy/registry';
import { sketchCatalog } from '../access/sketch';
import type { Database } from '../database/database';
import { LANGUAGES } from '../dialects';

export interface Target {
  readonly database?: Database;
  /** Of conditions, when there is no database. Without it, what any dialect accepts will do. */
  readonly dialect?: Dialect;
}

export interface Inspection {
  readonly registry: Registry;
  /** The policies that are sound, on the database's catalog or on a sketch of it. */
  readonly bound: BoundRegistry;
  readonly problems: Problem[];
  /** If there is a database. */
  readonly planner?: Planner;
}

/** Reads a policy file and finds all that is wrong with it, short of loading its handlers. */
export async function inspect(file: string, { database, dialect }: Target): Promise<Inspection> {
  const { registry, problems } = inspectRegistry(file);
  const known = database?.engine ?? dialect?.language;
  const languages = known ? [known] : LANGUAGES;
  const syntax = common(languages.map((language) => syntaxProblems(registry, language.syntax, DEFAULT_LIMITS)));
  problems.push(...syntax);
  if (database) {
    const planner = await database.planner(registry);
    problems.push(...planner.problems.filter((problem) => !syntax.some((each) => isSamePlace(each, problem))));
    return { registry, bound: planner.bound, problems, planner };
  }
  const [literal, loose]: [Problem[], Problem[]] = [[], []];
  const bound = bindRegistry(registry, sketchCatalog([registry]), literal);
  const lenient = bindRegistry(registry, sketchCatalog([registry], 'loose'), loose);
  problems.push(...common([literal, loose]));
  return { registry, bound: literal.length > loose.length ? lenient : bound, problems };
}

/** The faults that every reading finds, in the words of the first. */
function common([first = [], ...others]: readonly Problem[][]): Problem[] {
  return first.filter((problem) => others.every((other) => other.some((each) => isSamePlace(each, problem))));
}

function isSamePlace(a: Problem, b: Problem): boolean {
  return a.line === b.line && a.policy === b.policy;
}
