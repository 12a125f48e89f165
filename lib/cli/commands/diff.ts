import type { Change } from '../../audit/diff/change';
import { diffRegistries } from '../../audit/diff/diff';
import { describeEdits } from '../../audit/diff/text';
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
  const { changes, edits, unseen, functions, schemas, notes } = result;
  const count = (verdict: Change['verdict']) =>
    changes.filter((change) => change.verdict === verdict).length +
    (verdict === 'changed' ? schemas.length : functions[verdict].length);
  return {
    findings: count('opened') + count('changed') + unseen.length > 0,
    json: result,
    lines: [
      ...describeEdits(edits, changes),
      ...functions.opened.map((name) => `opened   calls of the stored function ${name}, whose reads are not filtered`),
      ...schemas.map(
        (name) =>
          `changed  every table in the schemas ${name}, which are ${after.schemas.includes(name) ? 'now' : 'no longer'} copies of one layout`,
      ),
      ...functions.closed.map((name) => `closed   calls of the stored function ${name}`),
      ...unseen.flatMap(({ reason, policies }) => [
        `unseen   ${reason}`,
        `         in the handler of ${policies.join(', ')}`,
      ]),
      ...noteLines(notes.filter((note) => !unseen.some(({ reason }) => reason === note))),
      `${count('opened')} opened, ${count('changed')} changed, ${count('closed')} closed${unseen.length > 0 ? `, ${unseen.length} unseen` : ''}.`,
    ],
  };
}

function read(file: string, handlers: 'optional' | 'required'): Registry {
  const { registry, problems } = inspectRegistry(file, { needsFile: () => handlers === 'required' });
  throwProblems(problems);
  return registry;
}
