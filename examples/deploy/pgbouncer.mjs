import { mkdtempSync, chownSync, writeFileSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBinary, freePort, startPostgres, supervise } from '../../spec/support/servers.mjs';
import { seed } from '../shared/seed.mjs';
import { urlOf, using } from './connections.mjs';

export const packages = ['postgresql', 'pgbouncer'];

/** Fewer than the application has, so that each of its connections meets sessions that others have used. */
const SERVER_CONNECTIONS = 2;

async function startPooler(binary, { host, port: behind, database }, user) {
  const folder = mkdtempSync(join(tmpdir(), 'estrela-pgbouncer-'));
  const port = await freePort();
  writeFileSync(join(folder, 'users.txt'), `"${user}" ""\n`);
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    `[databases]
${database} = host=${host} port=${behind}

[pgbouncer]
listen_addr = ${host}
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = users.txt
pool_mode = transaction
default_pool_size = ${SERVER_CONNECTIONS}
`,
  );
  // PgBouncer refuses to run as root.
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  const owner = process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const connection = { host, port, user, database };
  return supervise({ folder, command: [binary, 'pgbouncer.ini'], signal: 'TERM', owner, client: 'pg', connection });
}

/** PostgreSQL behind PgBouncer in transaction mode. Undefined if either is not installed. */
export async function start(example) {
  const binary = findBinary('pgbouncer');
  const postgres = binary && (await startPostgres());
  if (!postgres) return undefined;
  await using(urlOf('postgres', postgres.connection), async (knex) => {
    await seed(knex, example);
    await knex.raw(`create role app login;
      grant select, insert, update, delete on all tables in schema public to app;
      grant usage on all sequences in schema public to app`);
  });
  const pooler = await startPooler(binary, postgres.connection, 'app');
  return {
    url: urlOf('postgres', pooler.connection),
    nodes: [urlOf('postgres', postgres.connection)],
  };
}
