import { once } from 'node:events';
import { createServer } from 'node:http';
import { decisionLog, protect } from 'knex-estrela';
import { createApp } from './app.mjs';
import { connect } from './database.mjs';
import { seed } from './seed.mjs';
import { UsageError } from './usage-error.mjs';

/** The sign-in believes anyone, so nothing but this machine may reach it. */
const LOOPBACK = '127.0.0.1';

async function listen(server, port) {
  try {
    await once(server.listen(port, LOOPBACK), 'listening');
  } catch (error) {
    const why = error.code === 'EADDRINUSE' ? 'is in use' : `cannot be opened (${error.code})`;
    throw new UsageError(`Port ${port} ${why}. Set PORT to another, or to 0 for any that is free.`);
  }
}

function openLog(target) {
  try {
    return decisionLog(target);
  } catch (error) {
    throw new UsageError(`Cannot open the file of DECISION_LOG: ${error.message}`);
  }
}

/** Seeds an example's database, guards it, and serves the example on it. */
export async function serve(example, { url, port = 0, size, pool, page, log } = {}) {
  const knex = await connect(url, pool && { pool });
  let sink;
  try {
    sink = log && openLog(log);
    const seeded = await seed(knex, example, size);
    const estrela = protect(knex, { policies: example.policies, afterResponse: 'refuse' });
    if (sink) estrela.on('decision', sink);
    await estrela.ready();
    const server = createServer(createApp(example, knex, estrela, { page }));
    await listen(server, port);
    const close = async () => {
      server.close().closeAllConnections();
      await Promise.all([knex.destroy(), sink?.close()]);
    };
    return { origin: `http://${LOOPBACK}:${server.address().port}`, seeded, close };
  } catch (error) {
    await Promise.all([knex.destroy(), sink?.close()]);
    throw error;
  }
}
