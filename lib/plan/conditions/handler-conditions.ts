import { EstrelaError, handlerFailed } from '../../common/errors';
import type { Engine } from '../../dialects/dialect';
import type { Applied } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import { UnknownName, Unsupported } from '../../sql/refusal';
import { collapseLists, countMarks, nativeText, spellOutArrays, type Statement } from '../statement';
import { compileCondition, type Condition, type Inputs } from './condition';

/** What a pre handler has added to its query, in the form under which its plan is cached. */
export function normaliseCondition(policy: Policy, condition: Statement, { syntax }: Engine): Statement {
  try {
    const spelled = spellOutArrays(condition, syntax);
    const plain = countMarks(spelled.sql) === spelled.bindings.length && !/['#$]|--|\/\*/.test(spelled.sql);
    return plain ? collapseLists(spelled) : spelled;
  } catch (error) {
    throw error instanceof EstrelaError
      ? handlerFailed(policy, `made a condition that cannot be used. ${error.message}`, error)
      : error;
  }
}

export function compileHandlerCondition(
  { bound: { policy }, table }: Applied,
  made: Statement,
  inputs: Inputs,
): Condition {
  try {
    const condition = compileCondition(nativeText(made, inputs.engine.syntax), policy, table, inputs);
    if (condition.parsed.parameters.filter((token) => token.kind === 'placeholder').length === made.bindings.length)
      return condition;
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    const advice = error instanceof UnknownName ? error.advice : 'The query takes where-clauses only.';
    throw handlerFailed(policy, `made a condition with ${error.construct}. ${advice}`, error);
  }
  throw handlerFailed(policy, 'made a condition whose bindings do not match its placeholders.');
}
