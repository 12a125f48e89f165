import { createHash } from 'node:crypto';
import { loadExample } from '../../../examples/shared/examples.mjs';
import { times } from '../../../examples/shared/fixtures.mjs';
import { GUARDED } from '../compare.mjs';
import { spawn } from '../spawn.mjs';
import { openConnection } from './client.mjs';

/** Between them these are every kind of user in each example. The sides must agree on them, timed or not. */
const WITNESSES = [null, 1, 2, 3, 4];

/**
 * Prepares HTTP cases for `compare`. A sample is the time per request of `requests(case)` requests, sent over
 * `concurrency` connections.
 */
export async function overHttp(lab, given, { concurrency = 1, requests = () => 1 } = {}) {
  const cases = [];
  for (const each of given)
    cases.push({ ...each, url: await lab.database(each.engine, await loadExample(each.app), each.size) });

  async function open(side) {
    const worker = await spawn(lab, new URL('server.mjs', import.meta.url), {
      guarded: GUARDED[side],
      context: side === 'context',
    });
    const connections = new Map();
    for (const { app, url } of cases) {
      if (connections.has(url)) continue;
      const port = await worker.call('serve', app, url);
      connections.set(url, await Promise.all(times(concurrency, () => openConnection(port))));
    }
    return {
      ...worker,
      async answers({ url, path, users }) {
        const answers = [];
        for (const user of new Set([...users, ...WITNESSES])) {
          const { status, text } = await connections.get(url)[0].get(path, user);
          if (status >= 500) throw new Error(`${path} failed on the ${side} side.`);
          const body = text();
          answers.push({
            user,
            status,
            start: body.slice(0, 200),
            hash: createHash('sha1').update(body).digest('hex'),
          });
        }
        return answers;
      },
      async time(each, turn) {
        const { url, path, users } = each;
        const count = requests(each);
        let sent = 0;
        const start = performance.now();
        await Promise.all(
          connections.get(url).map(async (connection) => {
            while (sent < count) {
              const { status } = await connection.get(path, users[(turn + sent++) % users.length]);
              if (status !== 200) throw new Error(`${path} answered ${status} on the ${side} side.`);
            }
          }),
        );
        return (performance.now() - start) / count;
      },
      close() {
        for (const connection of [...connections.values()].flat()) connection.close();
        return worker.close();
      },
    };
  }
  return { cases, open };
}
