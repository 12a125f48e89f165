import { existsSync } from 'node:fs';
import type { Knex } from 'knex';
import { CannotRun } from '../../audit/cannot-run';
import { withStage } from '../../audit/testing/run-tests';
import { readTestFile, testFileOf } from '../../audit/testing/test-file';
import type { Estrela } from '../../common/api';
import { groupBy } from '../../common/collections';
import type { Decision, DecisionPolicy, DecisionUse } from '../../common/decision';
import { protect } from '../../protect';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, noteLines } from '../output';

interface Options extends DatabaseOptions {
  readonly policies: string;
  readonly user?: object | null;
  readonly api?: readonly string[];
  readonly bindings?: Knex.RawBinding[];
}

export async function explain(sql: string, options: Options): Promise<Answer> {
  const { policies, user, api, bindings } = options;
  const notes: string[] = [];
  const ask = (estrela: Estrela, knex: Knex) =>
    estrela.explain({ user, api }, bindings ? knex.raw(sql, bindings) : sql);
  const decision = await withTarget(options, async ({ database }) => {
    if (database) {
      const estrela = protect(database.knex, { policies });
      await estrela.ready();
      return ask(estrela, database.knex);
    }
    const file = testFileOf(policies);
    if (!existsSync(file))
      throw new CannotRun(
        `Explaining a statement takes its tables. Give --knexfile or DATABASE_URL, or write ${file}.`,
      );
    notes.push(`No database was given, so the tables are those of ${file}, in SQLite.`);
    return withStage({ ...readTestFile(file), policies }, undefined, async (stage) => {
      await stage.seed();
      return ask(stage.estrela, stage.database.knex);
    });
  });
  return {
    findings:
      decision.outcome === 'refused' ||
      decision.outcome === 'uncovered' ||
      (decision.checks ?? []).some(({ fails }) => fails),
    json: { ...decision, notes },
    lines: [...describe(decision), ...noteLines(notes)],
  };
}

function describe({
  outcome,
  error,
  uses,
  applied,
  setAside,
  uncovered,
  unindexed = [],
  checks = [],
  sql,
}: Decision): string[] {
  const sections = {
    Refused: error ? [`${error.code}: ${error.message}`] : [],
    Uses: describeUses(uses),
    Applied: applied.map(describePolicy),
    'Each written row must satisfy': checks.map(
      ({ policy, action, table, condition, fails }) =>
        `${policy} (${action} ${table}): ${condition.replace(/\s+/g, ' ')}${fails ? ' -- These values fail it: WRITE_DENIED if any row is written.' : ''}`,
    ),
    'Set aside': setAside.map(describePolicy),
    'Covered by no policy': describeUses(uncovered),
    'Cannot use an index': unindexed.map(({ expression, advice }) => `${expression.replace(/\s+/g, ' ')}: ${advice}`),
    SQL: sql?.split(/\r?\n/) ?? [],
  };
  return [
    `Outcome: ${outcome}`,
    ...Object.entries(sections).flatMap(([heading, lines]) =>
      lines.length > 0 ? [`${heading}:`, ...lines.map((line) => `  ${line}`)] : [],
    ),
  ];
}

function describeUses(uses: readonly DecisionUse[]): string[] {
  return [...groupBy(uses, ({ action, table }) => `${action} ${table}`)].map(
    ([subject, own]) => `${subject}: ${own.map((use) => use.column ?? 'the table as a whole').join(', ')}`,
  );
}

function describePolicy({ policy, phase, action, table, columns, reason }: DecisionPolicy): string {
  return `${policy} (${phase}, ${action} ${table}${columns.length > 0 ? `: ${columns.join(', ')}` : ''}). ${reason}`;
}
