import { type Change, diffRegistries, type Side } from '../../audit/diff/diff';
import { schemasOf } from '../../policy/bind';
import type { Registry } from '../../policy/policy';
import { inspectRegistry, throwProblems } from '../../policy/registry';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, noteLines } from '../output';

export async function diff(oldFile: string, newFile: string, options: DatabaseOptions): Promise<Answer> {
  const [before, after] = [read(oldFile, 'optional'), read(newFile, 'required')];
  const catalog = await withTarget(options, async ({ database }) =>
    database?.catalog([before, after].flatMap(schemasOf), [before, after]),
  );
  const result = diffRegistries(before, after, catalog);
  const { changes, functions, schemas, notes } = result;
  const count = (verdict: Change['verdict']) =>
    changes.filter((change) => change.verdict === verdict).length +
    (verdict === 'changed' ? schemas.length : functions[verdict].length);
  return {
    findings: count('opened') + count('changed') > 0,
    json: result,
    lines: [
      ...functions.opened.map((name) => `opened   calls of the stored function ${name}, whose reads are not filtered`),
      ...changes.flatMap(describe),
      ...schemas.map(
        (name) =>
          `changed  every table in the schemas ${name}, which are ${after.schemas.includes(name) ? 'now' : 'no longer'} copies of one layout`,
      ),
      ...functions.closed.map((name) => `closed   calls of the stored function ${name}`),
      ...noteLines(notes),
      `${count('opened')} opened, ${count('changed')} changed, ${count('closed')} closed.`,
    ],
  };
}

function read(file: string, handlers: 'optional' | 'required'): Registry {
  const { registry, problems } = inspectRegistry(file, { needsFile: () => handlers === 'required' });
  throwProblems(problems);
  return registry;
}

function describe({ verdict, action, table, columns, when, apis, everyApi, before, after }: Change): string[] {
  const side = ({ level, policies }: Side) => (policies.length > 0 ? `${level} (${policies.join(', ')})` : level);
  const names = columns.map((column) => column ?? (action === 'read' ? '(number of rows)' : '(a row of defaults)'));
  const through = everyApi
    ? 'every API'
    : apis.map((api) => api ?? `any API with no policy of its own on ${table}`).join(', ');
  return [
    `${verdict.padEnd(8)} ${action} ${table}: ${names.join(', ')}${when && `, ${when}`}`,
    `         through ${through}`,
    `         ${side(before)} -> ${side(after)}`,
  ];
}
