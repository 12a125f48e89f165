import type { TableUse } from '../policy/get-policy';
import type { Analysis } from '../sql/analysis';
import { Hazards, isHarmlessPattern, type Precondition } from '../sql/hazards';
import { type Parsed, parseStatement } from '../sql/read/parse';
import { analyse } from '../sql/resolve/analyse';
import type { Statement as Tree } from '../sql/tree';
import type { Inputs } from './conditions/condition';
import { bindingIndexes, countMarks, List, nativeText, type Statement } from './statement';
import { tableUses } from './uses';

/** All that is known of one SQL text, whoever sends it. */
export interface AnalysedStatement {
  readonly parsed: Parsed<Tree>;
  readonly analysis: Analysis;
  readonly hazards: Hazards;
  readonly uses: readonly TableUse[];
  /** Every question mark in the text is a placeholder. */
  readonly regular: boolean;
  /** The first call of a function that the registry does not list. The uses are known all the same, for `estrela learn`. */
  readonly unlisted?: { readonly construct: string; readonly start: number };
  /** What each of some bindings must be for the statement's expressions to be harmless. */
  readonly preconditions: readonly (readonly [index: number, must: Precondition['must']])[];
}

const MEETS: Readonly<Record<Precondition['must'], (value: unknown) => boolean>> = {
  pattern: (value) => typeof value === 'string' && isHarmlessPattern(value),
  number: (value) =>
    typeof value === 'number' ||
    typeof value === 'boolean' ||
    typeof value === 'bigint' ||
    (typeof value === 'string' && /^-?\d{1,18}$/.test(value)),
  text: (value) => typeof value === 'string',
  count: (value) => Number.isSafeInteger(value) && (value as number) >= 0,
  time: (value) => value instanceof Date,
};

export function analyseStatement(
  statement: Statement,
  { registry, engine, catalog, limits }: Inputs,
): AnalysedStatement {
  const parsed = parseStatement(nativeText(statement, engine.syntax), engine.syntax, limits);
  const analysis = analyse(parsed, { language: engine, catalog, limits });
  const hazards = new Hazards(analysis, engine);
  const indexes = bindingIndexes(parsed.parameters);
  return {
    parsed,
    analysis,
    hazards,
    uses: tableUses(analysis),
    regular: countMarks(statement.sql) === parsed.parameters.length,
    unlisted: [...analysis.functions].find(([name]) => !registry.functions.has(name))?.[1],
    preconditions: [...new Set(hazards.preconditions())].map(({ placeholder, must }) => [
      indexes.get(placeholder.start) ?? -1,
      must,
    ]),
  };
}

export function meetsPreconditions({ preconditions }: AnalysedStatement, bindings: readonly unknown[]): boolean {
  return preconditions.every(([index, must]) => {
    const value = bindings[index];
    return value === null || (value instanceof List ? value.values.every(MEETS[must]) : MEETS[must](value));
  });
}
