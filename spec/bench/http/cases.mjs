import { times } from '../../../examples/shared/fixtures.mjs';

export const INTRANET = { users: 20_000, events: 100_000 };

const EMPLOYEES = [4, 5, 6, 8, 9];
const FOLLOWERS = [3, 7, 11, 15, 19];

const on = (app, size) => (label, path, users, more) => ({ app, size, label, path, users, ...more });
const [forum, conference, hospital] = ['forum', 'conference', 'hospital'].map((app) => on(app));
const intranet = on('intranet', INTRANET);

/** A case is timed for its `users` in turn. `heavy` marks those that take tens of milliseconds. */
export const QUERIES = [
  intranet("Q1 friends' ages", '/birthdays', EMPLOYEES),
  intranet('Q2 own details', '/personnel-files', EMPLOYEES),
  intranet('Q3 average salary', '/payroll/average', EMPLOYEES, { heavy: true }),
  intranet('Q4 addresses', '/address-book', EMPLOYEES, { heavy: true }),
  intranet('Q5 invited events', '/events', EMPLOYEES),
  intranet('Q6 events at a location', '/events/at/room-1', EMPLOYEES),
];

export const CASES = [
  ...QUERIES,
  intranet('Q2 all details, for HR', '/personnel-files', [1], { heavy: true }),
  forum('Forum: all topics', '/topics', [2, 6, 10]),
  forum('Forum: all topics, anonymous', '/topics', [null]),
  forum('Forum: a private topic', '/topics/2', [2]),
  ...times(8, (step) => 1000 * 2 ** step).map((posts) =>
    on('social', { users: 1000, posts })(`Social: feed, ${posts.toLocaleString('en')} posts`, '/posts', FOLLOWERS),
  ),
  on('social', { users: 1000, posts: 2000 })('Social: a profile', '/profiles/5', [3, 7]),
  conference('Conference: users', '/users', [2]),
  conference('Conference: papers, committee', '/papers', [2, 4]),
  conference('Conference: papers, author', '/papers', [3, 5, 7]),
  conference('Conference: counts, chair', '/statistics', [1]),
  hospital('Hospital: emergency', '/emergency/patients/2', [3]),
  hospital('Hospital: cases per disease', '/diseases', [4]),
];
