import { fork } from 'node:child_process';
import { once } from 'node:events';
import createKnex from 'knex';
import { protect } from 'knex-estrela';
import { connect } from '../../examples/shared/database.mjs';
import { writePolicies } from './world.mjs';

const MISSING_PACKAGE = 2;

/**
 * Runs `npm run start:<name>` for the enclosing suite, which is skipped if a package is missing. `nodes` are plain Knex
 * instances on the servers that hold the rows.
 */
export function useDeployment(name) {
  const open = [];
  let child;
  const deployment = {
    /** A protected Knex on the application's own account, with one connection. */
    protect(policies, options) {
      const client = deployment.url.startsWith('mysql') ? 'mysql2' : 'pg';
      const knex = createKnex({ client, connection: deployment.url, pool: { min: 0, max: 1 } });
      open.push(knex);
      const file = policies instanceof URL ? policies : writePolicies(policies);
      const estrela = protect(knex, { policies: file, ...options });
      return { knex, as: (user, work) => estrela.runAs({ user }, work) };
    },
  };
  before(async function () {
    this.timeout(120_000);
    child = fork(new URL('../../examples/deploy/start.mjs', import.meta.url), [name], {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const [outcome] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
    if (outcome === MISSING_PACKAGE && !process.env.ESTRELA_REQUIRE_ALL) this.skip();
    if (!outcome?.url) throw new Error(`The deployment "${name}" is required, and did not start.`);
    Object.assign(deployment, outcome, { nodes: await Promise.all(outcome.nodes.map((url) => connect(url))) });
    open.push(...deployment.nodes);
  });
  after(async () => {
    await Promise.all(open.map((knex) => knex.destroy()));
    if (!child.connected) return;
    child.disconnect();
    await once(child, 'exit');
  });
  return deployment;
}
