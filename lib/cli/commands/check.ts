import { checkPolicies } from '../../audit/check/check';
import { plural } from '../../audit/words';
import { describeProblem } from '../../common/errors';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, noteLines } from '../output';

interface Options extends DatabaseOptions {
  readonly log?: readonly string[];
  readonly strict?: boolean;
}

export async function check(file: string, options: Options): Promise<Answer> {
  const { problems, warnings, notes } = await withTarget(options, (target) => checkPolicies(file, target, options.log));
  return {
    findings: problems.length > 0 || (options.strict === true && warnings.length > 0),
    json: { file, problems, warnings, notes },
    lines: [
      ...problems.map((problem) => `error: ${describeProblem(problem)}`),
      ...warnings.map((warning) => `warning: ${describeProblem(warning)}`),
      ...noteLines(notes),
      `${file}: ${plural(problems.length, 'error')}, ${plural(warnings.length, 'warning')}.`,
    ],
  };
}
