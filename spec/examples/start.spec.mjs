import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { serve } from '../../examples/shared/serve.mjs';
import { engines, onEach, scratch } from '../support/engines.mjs';
import { freePort } from '../support/servers.mjs';
import { failure, useWorld } from '../support/world.mjs';
import { clientOf, start } from './support.mjs';

describe('npm start', () => {
  const running = [];
  const started = async (...how) => running[running.push(await start(...how)) - 1];
  afterEach(() => Promise.all(running.splice(0).map((run) => run.stop())));

  async function expectRefused(words, env, phrase) {
    const { code, stderr } = await started(words, env);
    expect(code).to.equal(1);
    expect(stderr).to.include(phrase).and.not.to.include('    at ');
    return stderr;
  }

  it('serves the intranet on loopback at PORT, and says so when the port is taken', async () => {
    const PORT = await freePort();
    const { origin } = await started([], { PORT });
    expect(origin).to.equal(`http://127.0.0.1:${PORT}`);
    expect(await clientOf(origin).get(null, '/users/names')).to.have.length(30);
    await expectRefused([], { PORT }, `Port ${PORT} is in use`);
  });

  it('serves another example at another size, with a decision log', async () => {
    const DECISION_LOG = join(scratch, 'forum.jsonl');
    const run = await started(['forum', 'topics=12'], { DECISION_LOG });
    expect(await clientOf(run.origin).get({ id: 1 }, '/topics')).to.have.length(9);
    await run.stop();
    expect(readFileSync(DECISION_LOG, 'utf8')).to.include('private-topics');
  });

  it("prints the hospital's decisions unasked", async () => {
    const run = await started(['hospital']);
    await clientOf(run.origin).get({ id: 3 }, '/emergency/patients/2');
    await run.stop();
    expect(run.stdout).to.include('emergency-access');
  });

  it('explains a bad start in a line', async () => {
    await Promise.all([
      expectRefused(['shop'], {}, 'The examples are intranet, forum'),
      expectRefused(['forum', 'posts=20'], {}, 'takes users=1000 topics=1000'),
      expectRefused([], { PORT: 'eighty' }, 'PORT must be a number'),
      expectRefused([], { DATABASE_URL: 'intranet.db' }, 'DATABASE_URL must be'),
      expectRefused([], { DATABASE_URL: `sqlite:${join(scratch, 'absent', 'x.db')}` }, 'Cannot open the database'),
      expectRefused([], { DECISION_LOG: join(scratch, 'absent', 'x.jsonl') }, 'DECISION_LOG'),
    ]);
  });
});

onEach(
  "an example's database",
  (engine) => {
    describe('with a table of the same name', () => {
      const world = useWorld(engine, async (knex) => {
        await knex.schema.createTable('events', (table) => table.string('precious'));
        await knex('events').insert({ precious: 'mine' });
      });

      it('is left as it is', async () => {
        const error = await failure(serve(await loadExample('intranet'), { url: world.url }));
        expect(error.message).to.include('a table "events" that this example did not create');
        expect(await world.plain('events')).to.eql([{ precious: 'mine' }]);
        expect(await world.plain.schema.hasTable('users')).to.equal(false);
      });
    });

    describe('from an earlier start', () => {
      const world = useWorld(engine);

      it('keeps its changes, and is not given to another example', async () => {
        const [hospital, { url }] = [await loadExample('hospital'), world];
        await (await serve(hospital, { url })).close();
        await world.plain('patients').where('id', '>', 3).delete();
        await (await serve(hospital, { url })).close();
        expect((await failure(serve(await loadExample('forum'), { url }))).message).to.include('holds the hospital');
        expect(await world.plain('patients').orderBy('id').pluck('id')).to.eql([1, 2, 3]);
      });

      if (engine.kind !== 'sqlite') {
        it('is reported without the password when it does not exist', async () => {
          const url = `${world.url.replace('@', ':swordfish@')}_absent`;
          const { message } = await failure(serve(await loadExample('hospital'), { url }));
          expect(message).to.include('Cannot open the database').and.not.to.include('swordfish');
        });
      }
    });
  },
  engines,
);
