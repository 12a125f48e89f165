import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../../examples/shared/database.mjs';
import { registry } from './workbench.mjs';

/** As on the throwaway servers, no write waits for the disk: that wait would hide what a check costs. */
const SQLITE_POOL = { afterCreate: (connection, done) => done(null, connection.exec('pragma synchronous = off')) };

/** One connection. If `guarded` (true, or options for `protect`), it is under the file `policies`, or else the workbench's `policyCount` policies. */
export async function openDatabase({ url, guarded, policies, policyCount, folder }) {
  const knex = await connect(url, { pool: { min: 1, max: 1, ...(url.startsWith('sqlite:') && SQLITE_POOL) } });
  if (!guarded) return { knex };
  const file = policies ? new URL(policies) : join(folder, `policies-${process.pid}.yaml`);
  if (!policies) writeFileSync(file, JSON.stringify(registry(policyCount)));
  const { protect } = await import('knex-estrela');
  const estrela = protect(knex, { policies: file, ...guarded });
  await estrela.ready();
  return { knex, estrela };
}
