import { dirname, isAbsolute, join } from 'node:path';
import type { ErrorCode, Problem } from '../../common/errors';
import { didYouMean } from '../../common/suggest';
import { violations } from '../../policy/json-schema';
import { throwProblems } from '../../policy/registry';
import { type Path, readYamlFile } from '../../policy/yaml-file';

export type Row = Readonly<Record<string, unknown>>;
export type Fixtures = Readonly<Record<string, readonly Row[]>>;

/** A case as the schema has accepted it. */
interface Entry {
  readonly name: string;
  readonly user?: string | object | null;
  readonly api?: string | readonly string[];
  readonly fixtures?: Fixtures;
  readonly sql: string;
  readonly bindings?: readonly (string | number | boolean | null)[];
  readonly rows?: readonly Row[];
  readonly ordered?: boolean;
  readonly count?: number;
  readonly refused?: ErrorCode;
}

interface Document {
  readonly policies?: string;
  readonly tables?: Readonly<Record<string, readonly string[] | Readonly<Record<string, string>>>>;
  readonly fixtures?: Fixtures;
  readonly users?: Readonly<Record<string, object>>;
  readonly cases: readonly Entry[];
}

export interface TestCase extends Entry {
  readonly user: object | null;
  readonly line?: number;
}

export interface TestFile {
  readonly file: string;
  readonly policies: string;
  readonly tables: NonNullable<Document['tables']>;
  readonly fixtures: Fixtures;
  readonly cases: readonly TestCase[];
  /** Every list of fixture rows, the cases' own too, with its place in the file. */
  readonly rowSets: readonly { readonly table: string; readonly rows: readonly Row[]; readonly path: Path }[];
  readonly problem: (path: Path, message: string) => Problem;
}

const EXPECTATIONS = ['rows', 'count', 'refused'] as const;

/** `policies.test.yaml` for `policies.yaml`. */
export function testFileOf(policies: string): string {
  return policies.replace(/(\.ya?ml|\.json)?$/i, (ending) => `.test${ending || '.yaml'}`);
}

export function readTestFile(file: string): TestFile {
  const { value, lineOf } = readYamlFile(file);
  const problem: TestFile['problem'] = (path, message) => ({ file, line: lineOf(path), message });
  if (Array.isArray((value as Partial<Document>).policies))
    throwProblems([problem(['policies'], `This is a policy file. Its tests go into ${testFileOf(file)}.`)]);
  throwProblems(violations('policy-tests.schema.json', value).map(({ path, message }) => problem(path, message)));
  const { policies, tables = {}, fixtures = {}, users = {}, cases: entries } = value as Document;

  const problems: Problem[] = [];
  const names = new Set<string>();
  const cases = entries.map((entry, index): TestCase => {
    const report = (key: string, message: string) => problems.push(problem(['cases', index, key], message));
    const { name, user = null } = entry;
    const expected = EXPECTATIONS.filter((key) => entry[key] !== undefined);
    if (expected.length !== 1)
      report(
        expected[1] ?? 'name',
        `A case expects exactly one of ${EXPECTATIONS.join(', ')}; this has ${expected.join(' and ') || 'none'}.`,
      );
    if (entry.ordered !== undefined && !entry.rows) report('ordered', '"ordered" has a meaning only with "rows".');
    if (names.has(name)) report('name', `Another case is named "${name}" too.`);
    names.add(name);
    if (typeof user === 'string' && !Object.hasOwn(users, user))
      report('user', `There is no "${user}" under "users".${didYouMean(user, Object.keys(users))}`);
    return { ...entry, user: typeof user === 'string' ? (users[user] ?? null) : user, line: lineOf(['cases', index]) };
  });
  const beside = file.replace(/\.test(?=\.\w+$)/i, '');
  const implied = beside === file ? join(dirname(file), 'policies.yaml') : beside;
  throwProblems(problems);

  const setsOf = (sets: Fixtures | undefined, ...path: Path) =>
    Object.entries(sets ?? {}).map(([table, rows]) => ({ table, rows, path: [...path, 'fixtures', table] }));
  return {
    file,
    policies: policies === undefined ? implied : isAbsolute(policies) ? policies : join(dirname(file), policies),
    tables,
    fixtures,
    cases,
    rowSets: [...setsOf(fixtures), ...cases.flatMap((each, index) => setsOf(each.fixtures, 'cases', index))],
    problem,
  };
}
