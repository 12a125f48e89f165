import { draftPolicies, schemasIn } from '../../audit/learn/draft';
import { summarise } from '../../audit/learn/traffic';
import { readLogs } from '../../audit/log/read-log';
import { plural } from '../../audit/words';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, deliver, noteLines, type OutputOptions } from '../output';

export async function learn(logs: readonly string[], options: DatabaseOptions & OutputOptions): Promise<Answer> {
  const remarks: string[] = [];
  const traffic = await summarise(readLogs(logs, remarks));
  const catalog = await withTarget(options, async ({ database }) => database?.catalog(schemasIn(traffic)));
  const { document, yaml, notes, complete } = draftPolicies(traffic, catalog, remarks);
  const summary = `Drafted ${plural(document.policies.length, 'policy', 'policies')} from ${plural(traffic.statements, 'statement')}.`;
  return {
    findings: !complete,
    json: { draft: document, statements: traffic.statements, notes },
    ...deliver(yaml, options, [...noteLines(notes), summary]),
  };
}
