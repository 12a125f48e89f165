import { EstrelaError, type Problem } from '../../common/errors';
import type { Limits } from '../../common/limits';
import {
  alternativesOf,
  type NamedCondition,
  type Policy,
  type Registry,
  type Snippet,
  snippetsOf,
} from '../../policy/policy';
import { parseCondition } from '../../sql/read/parse';
import { UnknownName, Unsupported } from '../../sql/refusal';
import type { Syntax } from '../../sql/syntax';
import { contains } from '../../sql/tree';
import { describeCycle, filtersOf, findCycle } from './chains';
import { type Mark, withoutMarks } from './marks';
import { checkedMarks } from './named';

/** What is wrong with the SQL of a registry, as far as that takes no database to tell. */

/** Says what is wrong with some SQL, and throws an error that is not about it again. */
export function describeFault({ key }: Snippet, error: unknown): string {
  if (!(error instanceof EstrelaError)) throw error;
  if (!(error instanceof Unsupported)) return error.message;
  // The nearest column to `user.id` is `id`, and `id = id` holds for every row.
  const meant = /^the column "((?:user|old)\..+|api)"$/i.exec(error.construct)?.[1];
  if (meant !== undefined)
    return `In "${key}", "${meant}" is no column. Did you mean ":${meant.replace(/^\w+/, (word) => word.toLowerCase())}"?`;
  const advice = error instanceof UnknownName || !error.advice.includes('unrestricted') ? ` ${error.advice}` : '';
  const quotes = error instanceof UnknownName && key === 'otherwise' ? ` Text takes SQL's quotes: "'hidden'".` : '';
  return `In "${key}", cannot read ${error.construct.replaceAll('\u02d0', ':')} at position ${error.position ?? 0}.${advice}${quotes}`;
}

export function syntaxProblems(registry: Registry, syntax: Syntax, limits: Limits): Problem[] {
  const { file, policies, conditions } = registry;
  const problems: Problem[] = [];
  const marked = new Map<Snippet, readonly Mark[]>();
  const read = (snippet: Snippet, policy: Policy | undefined, parameters?: readonly string[]): void => {
    try {
      const marks = checkedMarks(snippet.sql, registry, syntax, limits, parameters);
      const { tree } = parseCondition(withoutMarks(snippet.sql, marks), syntax, limits);
      const old = marks.find(({ kind }) => kind === 'old');
      if (old && !(policy && seesOld(policy, snippet)))
        throw new Unsupported(
          '":old"',
          old.start,
          'It stands only in the "check" of a policy whose only action is update. A named condition can take it as an argument.',
        );
      const readsRows = (part: typeof tree) =>
        part.kind === 'subquery' ||
        (part.kind === 'column' && !/^(true|false)$/i.test(snippet.sql.slice(part.start, part.end)));
      if (snippet.key === 'defaults' && policy && (marks.length > 0 || contains(tree, readsRows)))
        throw new Unsupported(
          'this value',
          tree.start,
          `A default is an attribute, a constant or a call such as current_timestamp. Text takes SQL's quotes: "'new'".`,
        );
      marked.set(snippet, marks);
    } catch (error) {
      const message = describeFault(snippet, error);
      problems.push(policy?.problem(snippet.key, message, snippet.line) ?? { file, line: snippet.line, message });
    }
  };
  for (const { body, parameters } of conditions.values()) read(body, undefined, parameters);
  for (const policy of policies)
    for (const snippet of [...snippetsOf(policy), ...policy.defaults.flatMap(({ value }) => value ?? [])])
      read(snippet, policy);
  return [...problems, ...cycleProblems(registry, marked, syntax)];
}

function seesOld(policy: Policy, snippet: Snippet): boolean {
  const isCheck = snippet === policy.check || alternativesOf(policy).some(({ check }) => check === snippet);
  return isCheck && policy.actions.every((action) => action === 'update');
}

type Node = NamedCondition | Policy;

/** Whether a policy on single columns is part of a cycle depends on the columns used, which takes the database. */
function cycleProblems(
  { file, policies, conditions }: Registry,
  marked: ReadonlyMap<Snippet, readonly Mark[]>,
  syntax: Syntax,
): Problem[] {
  const tables = new Map<Node, string>();
  const steps = (snippet: Snippet, parameters: readonly string[] = []): Node[] =>
    (marked.get(snippet) ?? []).flatMap(({ kind, name, args }): Node[] => {
      if (kind === 'named') return parameters.includes(name) && !args ? [] : [conditions.get(name) ?? []].flat();
      const written = args?.[0] && snippet.sql.slice(args[0].start, args[0].end);
      const table = written !== undefined && /^\w+$/.test(written) ? syntax.storedName(written, false) : undefined;
      const governing = policies.filter(
        ({ trigger, actions }) =>
          trigger.kind === 'fields' &&
          (actions.includes('read') || (kind === 'updatable' && actions.includes('update'))) &&
          trigger.columns.some(
            (spec) =>
              table !== undefined && spec.table === table && spec.schema === undefined && spec.column === undefined,
          ),
      );
      for (const policy of governing) tables.set(policy, table ?? '');
      return governing;
    });
  const cycle = findCycle<Node>([...conditions.values(), ...policies], (node) =>
    'parameters' in node ? steps(node.body, node.parameters) : filtersOf(node).flatMap((snippet) => steps(snippet)),
  );
  const [first] = cycle ?? [];
  if (!cycle || !first) return [];
  const names = cycle.map((node) =>
    'parameters' in node ? `:${node.name}` : `${tables.get(node) ?? ''} ("${node.name}")`,
  );
  const message = cycle.every((node) => 'parameters' in node)
    ? `These conditions use each other in a cycle: ${names.join(' -> ')}. A tree within one table takes "with recursive".`
    : describeCycle(names);
  return ['parameters' in first ? { file, line: first.body.line, message } : first.problem(first.body.kind, message)];
}
