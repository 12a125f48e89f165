import type { TableUse } from '../policy/get-policy';
import type { Analysis } from '../sql/analysis';
import { type Parsed, parseStatement } from '../sql/read/parse';
import { analyse } from '../sql/resolve/analyse';
import type { Syntax } from '../sql/syntax';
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
  { registry, engine, catalog, limits, members = [] }: Inputs,
): AnalysedStatement {
  const listed = members.length > 0 ? new Set([...registry.functions, ...members]) : registry.functions;
  const parsed = parseStatement(nativeText(statement, engine.syntax), withOperators(engine.syntax, listed), limits);
  const analysis = analyse(parsed, { language: engine, catalog, limits });
  return {
    parsed,
    analysis,
    uses: tableUses(analysis),
    regular: countMarks(statement.sql) === parsed.parameters.length,
    unlisted: [...analysis.functions].find(([name]) => !listed.has(name))?.[1],
  };
}

function withOperators(syntax: Syntax, listed: ReadonlySet<string>): Syntax {
  const symbols = syntax.features.has('defined-operators') ? [...listed].filter((name) => /^\W+$/.test(name)) : [];
  return symbols.length > 0 ? { ...syntax, operators: new Set([...syntax.operators, ...symbols]) } : syntax;
}
