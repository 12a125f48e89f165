import { setImmediate as turn } from 'node:timers/promises';
import Bluebird from 'bluebird';
import { expect } from 'chai';
import PQueue from 'p-queue';
import { ANA, BEN, CAI, createCompany, noteIds, NOTES, OWN_NOTES, ownNotes } from '../support/company.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useWorld } from '../support/world.mjs';
import { forAll } from './property.mjs';

/** Ways to get from one piece of a user's work to the next. `shared` is the same for all users of a case. */
const HOPS = {
  await: async (next) => (await null, next()),
  turn: (next) => turn().then(next),
  bluebird: (next) => Bluebird.resolve().then(next),
  map: (next) => Bluebird.map([1], () => next()).get(0),
  recover: (next) => Bluebird.reject(new Error('expected')).catch(() => next()),
  gate: (next, { gate }) => gate.then(next),
  queue: (next, { estrela, queue }) => {
    const bound = estrela.bind(next);
    // The job does not hold the queue, since the work that follows may need it again.
    return new Promise((resolve) => queue.add(async () => resolve(bound(), await turn())));
  },
  statement: (next, { knex }) => noteIds(knex).then(next),
};

const READS = {
  builder: ({ knex }) => noteIds(knex),
  bound: ({ estrela, queue }) => queue.add(noteIds.bind(null, estrela.bound())),
  transaction: ({ knex }) => knex.transaction((trx) => Bluebird.resolve().then(() => noteIds(trx))),
  stream: ({ knex }) =>
    knex('notes')
      .orderBy('id')
      .stream()
      .map(({ id }) => id)
      .toArray(),
};

const USERS = { ana: ANA, ben: BEN, cai: CAI, anonymous: null };

const generate = (dice) => ({
  given: dice.some(8, () => ({
    who: dice.pick([...Object.keys(USERS), 'unrestricted']),
    hops: dice.some(4, () => dice.pick(Object.keys(HOPS))),
    read: dice.pick(Object.keys(READS)),
  })),
});

onEach(
  'generated work of concurrent users',
  (engine) => {
    const world = useWorld(engine, createCompany);

    it("gives each their own rows, and an unrestricted job's to none of them", async () => {
      const { estrela, knex, decisions } = world.protect([OWN_NOTES]);
      await forAll(100, generate, async ({ given }) => {
        decisions.length = 0;
        const shared = { estrela, knex, queue: new PQueue({ concurrency: 1 }), gate: Bluebird.resolve(turn()) };
        const answers = given.map(({ who, hops, read }) => {
          const work = hops.reduce(
            (next, hop) => () => HOPS[hop](next, shared),
            () => READS[read](shared),
          );
          return who === 'unrestricted' ? estrela.unrestricted('job', work) : estrela.runAs({ user: USERS[who] }, work);
        });
        expect(await Promise.all(answers)).to.eql(
          given.map(({ who }) => (who === 'unrestricted' ? NOTES.map(({ id }) => id) : ownNotes(USERS[who]))),
        );
        return 'answered';
      });
    });
  },
  engines,
);
