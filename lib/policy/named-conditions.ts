import type { NamedCondition } from './policy';

const HEAD = /^\s*([A-Za-z_]\w*)\s*(?:\(([^()]*)\)\s*)?$/;
const NAME = /^[A-Za-z_]\w*$/;
/** These already mean something after a colon. */
const TAKEN = /^(user|api|old|readable|updatable)$/i;

/** Reads the file's `conditions`, whose keys are `name` or `name(a, b)`. */
export function readNamedConditions(
  entries: Readonly<Record<string, string>>,
  lineOf: (head: string) => number | undefined,
  report: (message: string, line?: number) => void,
): Map<string, NamedCondition> {
  const conditions = new Map<string, NamedCondition>();
  for (const [head, sql] of Object.entries(entries)) {
    const line = lineOf(head);
    const [, name, listed = ''] = HEAD.exec(head) ?? [];
    const parameters = listed.trim() === '' ? [] : listed.split(',').map((each) => each.trim());
    const taken = [name ?? '', ...parameters].find((each) => TAKEN.test(each));
    if (name === undefined || !parameters.every((each) => NAME.test(each)))
      report(`Cannot read "${head}" in "conditions". Write name or name(a, b), in letters, digits and "_".`, line);
    else if (taken !== undefined) report(`":${taken}" has a meaning of its own. Choose another name.`, line);
    else if (new Set(parameters).size < parameters.length) report(`"${head}" has a parameter twice.`, line);
    else if (conditions.has(name)) report(`There are two conditions named "${name}".`, line);
    else conditions.set(name, { name, parameters, body: { key: name, sql, line } });
  }
  return conditions;
}
