import { isError } from '../../common/kinds';
import { denied } from '../../plan/writes/denials';
import { OVERTAKEN } from '../../plan/writes/old-values';
import type { CheckMethod, WritePlan } from '../../plan/writes/write-plan';
import type { ResultRow } from '../connection';
import { bind, type Execution } from '../execution';
import { plainLayout } from '../post/layout';
import { runPostHandlers } from '../post/post-handlers';
import { compileStrip } from '../post/row-code';
import { checkByForeseenKeys } from './check-by-foreseen-keys';
import { checkByKeys } from './check-by-keys';
import { checkByLocking } from './check-by-locking';
import { checkByReturning } from './check-by-returning';
import { checkByValues } from './check-by-values';
import { raisedDenial, withholdValues } from './errors';
import { refuseIndirectReads } from './indirect-reads';
import { WriteRun } from './write-run';

/** Each time, another transaction has got its own write done. */
const MOST_OVERTAKINGS = 200;

/** Sends a write, and takes it back unless every row passes its checks and every post handler succeeds. */
export async function runWrite(execution: Execution, write: WritePlan): Promise<void> {
  const { plan, values } = execution;
  const onError = (error: Error) => withholdValues(error, write.unquotable);
  const run = new WriteRun(execution, onError);
  const { connection, returns } = run;
  const check = write.checkFor(values);
  const raises = write.denials.length > 0;
  const atomic =
    (check !== undefined && check.method !== 'values') ||
    plan.post !== undefined ||
    (raises && (run.engine.capabilities.has('aborting-errors') || plan.tables.some((table) => table.keepsFailedRows)));
  if ((atomic || (check?.method === 'values' && check.hides)) && returns) connection.requireFlatRows();
  if (atomic && (check ?? raises) && write.indirect.length > 0) await refuseIndirectReads(execution, write);

  let overtaken = 0;
  const work = async (): Promise<void> => {
    try {
      if (check && check.method !== 'values') await requireParents(run, write);
      if (!check) await connection.send(bind(execution), { onError, reuse: plan.reuse });
      const rows = check ? await runCheck(run, check) : undefined;
      if (returns) await finishReturning(execution, rows);
    } catch (error) {
      if (isError(error)) onError(error);
      const isOrphan = isError(error) && connection.session.dialect.isMissingParent(error);
      const denial = (isOrphan ? write.parents[0]?.denial : undefined) ?? raisedDenial(write.denials, error);
      if (denial === OVERTAKEN) overtaken++;
      throw denial ? denied(denial) : error;
    }
  };
  for (let attempt = 1; ; attempt++) {
    try {
      await (atomic ? connection.atomically(work) : work());
      return;
    } catch (error) {
      if (overtaken < attempt || attempt === MOST_OVERTAKINGS) throw error;
    }
  }
}

async function requireParents(run: WriteRun, { parents }: WritePlan): Promise<void> {
  for (const { denial, lookupFor } of parents) {
    const lookup = lookupFor(run.values);
    if (lookup && (await run.ask(lookup)).length > 0) throw denied(denial);
  }
}

/** Resolves to the rows that `returning` may show, which may still hold the check's columns. */
function runCheck(run: WriteRun, check: CheckMethod): Promise<ResultRow[] | undefined> {
  switch (check.method) {
    case 'values':
      return checkByValues(run, check);
    case 'returning':
      return checkByReturning(run, check);
    case 'keys':
      return checkByKeys(run, check);
    case 'foreseen keys':
      return checkByForeseenKeys(run, check);
    case 'locking':
      return checkByLocking(run, check);
  }
}

async function finishReturning(execution: Execution, checked: readonly ResultRow[] | undefined): Promise<void> {
  const { plan } = execution;
  const { result } = execution.request.connection;
  // MariaDB answers with a count, and no rows, when it sees at once that a filter lets none through.
  if (!checked && !plan.unchanged && result.rows.length === 0) result.setRows([]);
  if (!checked && !plan.post) return;
  const { fields, positional } = result;
  const shown = checked ?? result.rows;
  const rows = plan.post ? await runPostHandlers(execution, plan.post, { rows: shown, fields, positional }) : shown;
  const stripped = !checked || plan.post?.widened;
  result.setRows(stripped ? rows : compileStrip(plainLayout({ rows, fields, positional }))(rows));
}
