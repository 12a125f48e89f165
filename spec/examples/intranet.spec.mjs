import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { clientOf, pick, start, useExample } from './support.mjs';

const example = await loadExample('intranet');
const { users, payroll, events, invitees, friends } = example.fixture(example.size);
const [HR, DRIVER, MANAGER, ENGINEER] = users;
const KINDS = { HR, Transportation: DRIVER, 'a manager': MANAGER, 'an engineer': ENGINEER, anonymous: null };

const isFriend = (user, id) => friends.some(({ empid, friendid }) => empid === user?.id && friendid === id);
const isInvited = (user, eid) => invitees.some((each) => each.eid === eid && each.empid === user?.id);
const byName = (a, b) => a.name.localeCompare(b.name);
const ownOrAll = (user) => users.filter((row) => user?.dept === 'HR' || row.id === user?.id);

/** Every name, with as many parts of the address, counted from the city, as `parts` allows. */
const addresses = (parts) =>
  users.map((row) => ({ name: row.name, address: row.address.split(', ').slice(-parts(row)).join(', ') }));

function averageFor(user) {
  const managers = payroll.map((row) => row.mgid);
  const counted = payroll.filter((row) => managers.includes(user.id) || !managers.includes(row.id));
  return Math.round(counted.reduce((sum, row) => sum + row.salary, 0) / counted.length);
}

/** What each route owes a user, worked out from the fixture. */
const ANSWERS = {
  '/users/names': () => pick(users, 'id', 'name'),
  '/users/ages': () => pick(users, 'age').sort((a, b) => a.age - b.age),
  '/users/names-and-ages': (user) => pick(ownOrAll(user).sort(byName), 'name', 'age'),
  '/users/older-than/45': (user) =>
    pick(
      ownOrAll(user)
        .filter((row) => row.age > 45)
        .sort(byName),
      'name',
    ),
  '/users/addresses': (user) => addresses(({ id }) => (id === user?.id ? 3 : user?.dept === 'Transportation' ? 2 : 1)),
  '/birthdays': (user) =>
    pick(
      users.filter(({ id }) => isFriend(user, id)),
      'name',
      'age',
    ),
  '/personnel-files': ownOrAll,
  '/payroll/average': (user) => ({ average: user && averageFor(user) }),
  '/address-book': (user) => addresses(({ id }) => (id === user?.id || isFriend(user, id) ? 3 : 1)),
  '/friends': (user) =>
    pick(
      users.filter(({ id }) => isFriend(user, id)),
      'id',
      'name',
    ),
  '/payroll': (user) => payroll.filter(({ id }) => id === user?.id),
  '/events': (user) => events.filter(({ eid }) => isInvited(user, eid)),
  '/events/deletable': (user) => events.filter(({ orgid }) => orgid === user?.id),
  '/events/at/room-1': (user) =>
    events
      .filter(({ location }) => location === 'room-1')
      .map((row) => (isInvited(user, row.eid) ? row : { ...row, event: 'Private event', orgid: 0 })),
};

/** Sends `count` requests at once, for all routes and users in turn. */
function expectCrowdServed(count, clientAt) {
  const paths = Object.keys(ANSWERS);
  return Promise.all(
    Array.from({ length: count }, async (_, index) => {
      const [user = null, path] = [users[index % (users.length + 1)], paths[index % paths.length]];
      expect(await clientAt(index).get(user, path), `${path} as ${user?.id}`).to.eql(ANSWERS[path](user));
    }),
  );
}

describe("the intranet's fixture", () => {
  it('tells the kinds of user apart', () => {
    expect(averageFor(MANAGER)).to.be.above(averageFor(ENGINEER));
    expect(Object.values(KINDS).map((user) => ANSWERS['/users/older-than/45'](user).length)).to.include.members([0, 1]);
    const room = ANSWERS['/events/at/room-1'](ENGINEER).map((row) => row.orgid);
    expect(room).to.include.members([0, ENGINEER.id]);
    expect(ANSWERS['/events'](ENGINEER).length).to.be.above(ANSWERS['/events/deletable'](ENGINEER).length);
  });
});

onEach(
  'reading the intranet',
  (engine) => {
    const site = useExample(engine, example, { pool: { min: 2, max: 2 } });

    for (const [path, answer] of Object.entries(ANSWERS)) {
      it(`answers ${path} for each kind of user`, async () => {
        for (const [kind, user] of Object.entries(KINDS)) expect(await site.get(user, path), kind).to.eql(answer(user));
      });
    }

    it('keeps 200 concurrent requests apart on a pool of 2', () => expectCrowdServed(200, () => site));

    it('answers alike from two processes on one database, and shows a write of one in the other', async () => {
      const other = await start([], { DATABASE_URL: site.url });
      try {
        const clients = [site, clientOf(other.origin)];
        await expectCrowdServed(56, (index) => clients[Math.floor(index / 14) % 2]);
        const party = { date: '2030-01-01', location: 'roof', event: 'Party', invitees: [HR.id] };
        const { body: created } = await site.send(ENGINEER, 'POST', '/events', party);
        expect(await clients[1].get(HR, '/events')).to.eql([...ANSWERS['/events'](HR), created]);
        expect(await clients[1].get(DRIVER, '/events')).to.eql(ANSWERS['/events'](DRIVER));
        expect(await clients[1].status(ENGINEER, 'DELETE', `/events/${created.eid}`)).to.equal(200);
        expect(await site.get(HR, '/events')).to.eql(ANSWERS['/events'](HR));
      } finally {
        await other.stop();
      }
    });
  },
  engines,
);

onEach(
  "writing the intranet's events",
  (engine) => {
    const site = useExample(engine, example);
    const LUNCH = { date: '2030-05-17', location: 'canteen', event: 'Lunch' };
    const stored = async () => [
      await site.plain('events').orderBy('eid'),
      await site.plain('invitees').orderBy(['eid', 'empid']),
    ];
    const guestsOf = (eid) => site.plain('invitees').where({ eid }).orderBy('empid').pluck('empid');

    it('lets an organiser create, edit and delete an event', async () => {
      const before = await stored();
      const { status, body } = await site.send(ENGINEER, 'POST', '/events', { ...LUNCH, invitees: [DRIVER.id] });
      const { eid } = body;
      expect(status).to.equal(201);
      expect(await site.plain('events').where({ eid })).to.eql([{ eid, ...LUNCH, orgid: ENGINEER.id }]);
      expect(await guestsOf(eid)).to.eql([DRIVER.id, ENGINEER.id]);

      expect(await site.status(ENGINEER, 'PATCH', `/events/${eid}`, { event: 'Dinner' })).to.equal(200);
      expect(await site.plain('events').where({ eid }).pluck('event')).to.eql(['Dinner']);

      expect(await site.status(ENGINEER, 'DELETE', `/events/${eid}`)).to.equal(200);
      expect(await stored()).to.eql(before);
    });

    const { eid } = events.find(({ orgid }) => orgid === ENGINEER.id);
    const guest = users.find((user) => user !== ENGINEER && isInvited(user, eid));
    const REFUSED = {
      "an event in another's name": [ENGINEER, 'POST', '/events', { ...LUNCH, orgid: HR.id }],
      'an anonymous event': [null, 'POST', '/events', LUNCH],
      'handing an event over': [ENGINEER, 'PATCH', `/events/${eid}`, { orgid: HR.id }],
      'an edit by a guest': [guest, 'PATCH', `/events/${eid}`, { event: 'Mine' }],
      'taking an event over': [guest, 'PATCH', `/events/${eid}`, { orgid: guest.id }],
      'an anonymous edit': [null, 'PATCH', `/events/${eid}`, { event: 'Mine' }],
      'a delete by a guest': [guest, 'DELETE', `/events/${eid}`],
      'an anonymous delete': [null, 'DELETE', `/events/${eid}`],
    };
    for (const [what, request] of Object.entries(REFUSED)) {
      it(`refuses ${what} with 403, and changes nothing`, async () => {
        const before = await stored();
        expect(await site.status(...request)).to.equal(403);
        expect(await stored()).to.eql(before);
      });
    }

    it('says what is wrong with a request', async () => {
      for (const [request, status, phrase] of [
        [[ENGINEER, 'POST', '/events', '{"date":'], 400, 'not a JSON object'],
        [[ENGINEER, 'POST', '/events', []], 400, 'a JSON object with the keys'],
        [[ENGINEER, 'POST', '/events', { ...LUNCH, date: '2030-02-30' }], 400, '"date" must be a date'],
        [[ENGINEER, 'POST', '/events', { ...LUNCH, event: undefined }], 400, '"event" must be text'],
        [[ENGINEER, 'POST', '/events', { ...LUNCH, invitees: [{}] }], 400, 'Each of "invitees"'],
        [[ENGINEER, 'POST', '/events', { ...LUNCH, event: 'x'.repeat(200_000) }], 413, 'too large'],
        [[ENGINEER, 'PATCH', '/events/4', { eid: 5 }], 400, 'unknown key "eid"'],
        [[ENGINEER, 'DELETE', '/events/four'], 400, 'whole number'],
        [[ENGINEER, 'GET', '/events/at/%00'], 400, 'The location must be text'],
        [[ENGINEER, 'GET', '/events/at/%E0'], 400, 'decode'],
        [[ENGINEER, 'GET', '/nowhere'], 404, 'no route GET /nowhere'],
        [[{ id: 999 }, 'GET', '/events'], 401, 'no user 999'],
      ]) {
        const answer = await site.send(...request);
        expect(answer.status, phrase).to.equal(status);
        expect(answer.body.error).to.include(phrase);
      }
    });
  },
  engines,
);
