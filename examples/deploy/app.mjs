import { loadExample } from '../shared/examples.mjs';
import { serve } from '../shared/serve.mjs';

// One application process. It tells its parent where it listens, and does not outlive it.
process.once('disconnect', () => process.exit());

const [url, shardKey] = process.argv.slice(2);
const tracker = await loadExample('tracker');
const routes = (app, knex, estrela) => tracker.routes(app, knex, estrela, { shardKey });
const { origin } = await serve({ ...tracker, routes }, { url });
process.send(origin);
