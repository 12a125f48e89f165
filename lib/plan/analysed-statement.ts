import type { TableUse } from '../policy/get-policy';
import type { Analysis } from '../sql/analysis';
import { type Parsed, parseStatement } from '../sql/read/parse';
import { analyse } from '../sql/resolve/analyse';
import type { Statement as Tree } from '../sql/tree';
import type { Inputs } from './conditions/condition';
import { countMarks, nativeText, type Statement } from './statement';
import { tableUses } from './uses';

/** All that is known of one SQL text, whoever sends it. */
export interface AnalysedStatement {
  readonly parsed: Parsed<Tree>;
  readonly analysis: Analysis;
  readonly uses: readonly TableUse[];
  /** Every question mark in the text is a placeholder. */
  readonly regular: boolean;
  /** The first call of a function that the registry does not list. The uses are known all the same, for `estrela learn`. */
  readonly unlisted?: { readonly construct: string; readonly start: number };
}

export function analyseStatement(
  statement: Statement,
  { registry, engine, catalog, limits }: Inputs,
): AnalysedStatement {
  const parsed = parseStatement(nativeText(statement, engine.syntax), engine.syntax, limits);
  const analysis = analyse(parsed, { language: engine, catalog, limits });
  return {
    parsed,
    analysis,
    uses: tableUses(analysis),
    regular: countMarks(statement.sql) === parsed.parameters.length,
    unlisted: [...analysis.functions].find(([name]) => !registry.functions.has(name))?.[1],
  };
}
