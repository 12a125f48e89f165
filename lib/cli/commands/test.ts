import type { CaseResult } from '../../audit/testing/run-case';
import { runTests, type TestRun } from '../../audit/testing/run-tests';
import { readTestFile } from '../../audit/testing/test-file';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, noteLines, toJson } from '../output';

interface Options extends DatabaseOptions {
  readonly strict?: boolean;
}

const MARKS = { same: ' ', missing: '-', unexpected: '+' };
const MOST_ROWS = 40;

export async function test(files: readonly string[], options: Options): Promise<Answer> {
  const tests = files.map(readTestFile);
  const runs: TestRun[] = [];
  for (const each of tests) runs.push(await withTarget(options, ({ database }) => runTests(each, database)));
  return {
    findings: runs.some(
      ({ cases, unexercised, gaps }) =>
        cases.some((each) => !each.passed) || (options.strict && unexercised.length + gaps.length > 0),
    ),
    json: { files: runs },
    lines: runs.flatMap(describeRun),
  };
}

function describeRun({ file, sandbox, cases, unexercised, gaps, notes }: TestRun): string[] {
  const failed = cases.filter((each) => !each.passed).length;
  return [
    ...cases.flatMap((each) => (each.passed ? [`ok    ${each.name}`] : describeFailure(file, each))),
    ...(unexercised.length > 0 ? [`No case exercised: ${unexercised.join(', ')}`] : []),
    ...gaps.map(({ policy, missing }) => `No case exercised, of ${policy}: ${missing.join(', ')}`),
    ...noteLines(notes),
    `${file}: ${cases.length - failed} passed, ${failed} failed, on ${sandbox}.`,
  ];
}

function describeFailure(file: string, { name, line, message, diff = [], applied, uncovered }: CaseResult): string[] {
  const telling = diff.length > MOST_ROWS ? diff.filter(({ status }) => status !== 'same') : diff;
  const details = [
    message ?? '',
    ...telling.slice(0, MOST_ROWS).map(({ status, row }) => `${MARKS[status]} ${toJson(row, 0)}`),
    ...(telling.length > MOST_ROWS ? [`… and ${telling.length - MOST_ROWS} more`] : []),
    ...(applied.length > 0 ? [`Applied: ${applied.join(', ')}`] : []),
    ...(uncovered.length > 0 ? [`Covered by no policy: ${uncovered.join(', ')}`] : []),
  ];
  return [`FAIL  ${name} (${file}:${line ?? 1})`, ...details.map((detail) => `      ${detail}`)];
}
