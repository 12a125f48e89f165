import { ambiguityNote, ambiguousTables, NO_DATABASE } from '../../audit/access/sketch';
import { inspect } from '../../audit/check/inspect';
import { buildReport } from '../../audit/report/model';
import { renderReport } from '../../audit/report/page';
import { throwProblems } from '../../policy/registry';
import { type DatabaseOptions, withTarget } from '../connection';
import { type Answer, deliver, noteLines, type OutputOptions } from '../output';

export async function report(file: string, options: DatabaseOptions & OutputOptions): Promise<Answer> {
  const model = await withTarget(options, async (target) => {
    const { registry, bound, problems } = await inspect(file, target);
    // With a faulty policy left out, the page would misstate who can see what.
    throwProblems(problems);
    return buildReport(
      registry,
      bound,
      target.database ? [] : [NO_DATABASE, ...ambiguityNote(ambiguousTables(bound.catalog))],
    );
  });
  return { findings: false, json: model, ...deliver(renderReport(model), options, noteLines(model.notes)) };
}
