import { EstrelaError } from '../common/errors';
import { isPromise } from '../common/eventually';
import { announce } from './decision';
import { bind, type Execution, type Refusal, type Request } from './execution';
import { hasNewColumns, hasPlannedColumns, noteOutcome } from './freshness';
import { explainMissingPrivilege } from './missing-privilege';
import { runPostHandlers } from './post/post-handlers';
import { MOST_ATTEMPTS, prepare, schemaKeepsChanging } from './prepare';
import { runWrite } from './writes/run-write';

/** The way of every checked statement but a stream, from its text to the answer that the application may have. */
export async function runStatement<Response>(request: Request<Response>): Promise<Response> {
  const { connection } = request;
  let execution: Execution | Refusal | undefined;
  let failure: unknown;
  try {
    for (let attempt = 1; attempt <= MOST_ATTEMPTS; attempt++) {
      const prepared = prepare(request, 'run');
      execution = isPromise(prepared) ? await prepared : prepared;
      if (!execution.plan) throw execution.error;

      const { write, post } = execution.plan;
      if (write) {
        await runWrite(execution, write);
        return connection.response;
      }
      if (post) connection.requireFlatRows();
      await connection.send(bind(execution), { reuse: execution.plan.reuse });
      if (!hasPlannedColumns(execution) && (await hasNewColumns(execution))) continue;
      if (post) connection.result.setRows(await runPostHandlers(execution, post, connection.result));
      return connection.response;
    }
    throw schemaKeepsChanging();
  } catch (error) {
    failure = error;
    explainMissingPrivilege(execution, error);
    if (error instanceof EstrelaError) connection.reportRefusal(error);
    throw error;
  } finally {
    noteOutcome(execution, failure);
    connection.release();
    announce(execution, failure);
  }
}
