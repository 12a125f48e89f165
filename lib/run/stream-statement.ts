import { EstrelaError } from '../common/errors';
import type { Pump } from './connection';
import { announce } from './decision';
import { bind, type Execution, type Refusal, type Request } from './execution';
import { noteOutcome } from './freshness';
import { runPostHandlers } from './post/post-handlers';
import { prepare } from './prepare';

/** The way of a checked stream. The connection is released once it has started, as its consumer may need it too. */
export async function streamStatement(request: Request): Promise<void> {
  const { connection } = request;
  let outcome: Execution | Refusal | undefined;
  let failure: unknown;
  try {
    const execution = (outcome = await prepare(request, 'stream'));
    if (!execution.plan) throw execution.error;
    const { post } = execution.plan;
    const pump = await start(execution);
    connection.release();
    await pump(post && ((rows) => runPostHandlers(execution, post, { rows })));
  } catch (error) {
    throw (failure = error);
  } finally {
    noteOutcome(outcome, failure);
    connection.release();
    announce(outcome, failure);
  }
}

function start(execution: Execution): Promise<Pump> {
  const {
    plan,
    request: { connection },
  } = execution;
  if (plan.write)
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'A write cannot be streamed, as its rows would be out before it could be undone. Await it.',
    );
  if (plan.post) connection.requireFlatRows();
  if (plan.runsStoredCode) connection.session.settingsReadAt = 0;
  return connection.stream(bind(execution), plan.post !== undefined);
}
