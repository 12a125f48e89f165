import { alternativesOf, type Registry, type Scalar, snippetsOf, type UserMatch } from '../../policy/policy';
import type { Syntax } from '../../sql/syntax';
import { tokensOf } from './tokens';
import type { Warning } from './warnings';

/** Text that was meant to be something else. */

const NAME = /(?<![\p{L}\p{N}_:]):([\p{L}_][\p{L}\p{N}_]*)((?:\.[\p{L}\p{N}_$]+)*)/gu;
/** `NO` and `ON` are more likely Norway and Ontario. */
const BOOLEAN = /^(?:([Yy]es|YES|[Oo]n|[Tt]rue|TRUE)|[Nn]o|[Oo]ff|OFF|[Ff]alse|FALSE)$/;

export function quotedAttributes({ file, policies, conditions }: Registry, syntax?: Syntax): Warning[] {
  const messages = (sql: string, parameters: readonly string[] = []) =>
    tokensOf(sql, syntax)
      .filter(({ kind }) => kind === 'string' || kind === 'quoted')
      .flatMap(({ text }) => [...text.matchAll(NAME)])
      .filter(([, name = '', path]) =>
        path ? name === 'user' || name === 'old' : name === 'api' || parameters.includes(name) || conditions.has(name),
      )
      .map(
        ([name]) =>
          `${name} is in quotes, so it is that very text and no value is put in its place. Write it outside the quotes.`,
      );
  const problems = [
    ...[...conditions.values()].flatMap(({ body, parameters }) =>
      messages(body.sql, parameters).map((message) => ({ file, line: body.line, message })),
    ),
    ...policies.flatMap((policy) =>
      [...snippetsOf(policy), ...policy.defaults.flatMap(({ value }) => value ?? [])].flatMap(({ key, sql, line }) =>
        messages(sql).map((message) => policy.problem(key, message, line)),
      ),
    ),
  ];
  return problems.map((problem) => ({ kind: 'quoted-attribute', ...problem }));
}

/** `fields: a.b, a.c` reads as the column `c` of the table `b, a` in the schema `a`, which only a database refutes. */
export function joinedNames({ policies }: Registry): Warning[] {
  return policies.flatMap(({ trigger, except, problem }) =>
    [...trigger.columns, ...except]
      .filter(({ text }) => text.includes(',') && !/["`]/.test(text))
      .map(({ text, line }): Warning => {
        const message = `"${text}" is read as one name. For several, write a list: [${text}].`;
        return { kind: 'joined-names', ...problem(trigger.kind, message, line) };
      }),
  );
}

export function textualMatches({ policies }: Registry): Warning[] {
  return policies.flatMap((policy) => {
    const of = (key: string, match: UserMatch = []) =>
      match.flatMap(({ path, values }) =>
        values.flatMap((value): Warning[] => {
          const advice = adviceOn(value, values);
          const message = `user.${path.join('.')} is compared with the text ${JSON.stringify(value)}. ${advice ?? ''}`;
          return advice === undefined ? [] : [{ kind: 'text-match', ...policy.problem(key, message) }];
        }),
      );
    return [...of('unless', policy.unless), ...alternativesOf(policy).flatMap(({ when }) => of('anyOf', when))];
  });
}

function adviceOn(value: Scalar, values: readonly Scalar[]): string | undefined {
  if (typeof value !== 'string') return undefined;
  const boolean = BOOLEAN.exec(value);
  // Beside the boolean itself, or among other words, the text is meant.
  if (boolean && values.every((each) => typeof each === 'string' && BOOLEAN.test(each)))
    return `For a boolean, write ${String(boolean[1] !== undefined)} with no quotes.`;
  if (/^:?user\.\w|^:api$|^(?:!=|<>|[<>]=?)\s*\S+$/.test(value)) return 'It is no expression: write that in "where".';
  if (/^'.*'$/.test(value)) return "It is no SQL: leave out SQL's quotes.";
  return /^[\w-]+(?:\s*[,|]\s*[\w-]+)+$/.test(value)
    ? `For any of several, write a list: [${value.split(/\s*[,|]\s*/).join(', ')}].`
    : undefined;
}
