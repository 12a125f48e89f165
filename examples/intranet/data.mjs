import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { users: 30, events: 60 };
export const generatedKeys = { events: 'eid' };

const DEPARTMENTS = ['HR', 'Transportation', 'Engineering', 'Engineering', 'Sales', 'Finance'];
const STREETS = ['Mill Lane', 'Cedar Road', 'Quay Street', 'Orchard Way', 'Station Road'];
const NEIGHBOURHOODS = ['Old Town', 'Riverside', 'Hillcrest', 'Docklands'];
const CITIES = ['Lisbon', 'Porto', 'Coimbra'];
const OCCASIONS = ['Budget review', 'Design workshop', 'Interview', 'Team lunch', 'Merger talks', 'Sprint planning'];

/** Employees 3, 13, 23 and so on are the managers, each of the nine who follow. */
const managerOf = (id) => (id % 10 === 3 ? null : Math.max(3, id - ((id + 7) % 10)));

export function createTables(knex) {
  return knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
      table.integer('age').notNullable();
      table.string('address').notNullable();
      table.string('dept').notNullable();
    })
    .createTable('payroll', (table) => {
      table.integer('id').primary();
      table.integer('mgid').index();
      table.integer('salary').notNullable();
    })
    .createTable('events', (table) => {
      table.increments('eid');
      table.string('date', 10).notNullable();
      table.string('location', 200).notNullable().index();
      table.integer('orgid').index();
      table.string('event').notNullable();
    })
    .createTable('invitees', (table) => {
      table.integer('eid').notNullable();
      table.integer('empid').notNullable();
      table.primary(['eid', 'empid']);
      table.index(['empid', 'eid']);
    })
    .createTable('friends', (table) => {
      table.integer('empid').notNullable();
      table.integer('friendid').notNullable();
      table.primary(['empid', 'friendid']);
    });
}

export function fixture(size) {
  const { between, pick, others } = dice(1);
  const rooms = Math.max(4, Math.ceil(size.events / 200));
  const users = times(size.users, (id) => ({
    id,
    name: nameOf(id),
    age: between(22, 64),
    address: `${between(1, 99)} ${pick(STREETS)}, ${pick(NEIGHBOURHOODS)}, ${pick(CITIES)}`,
    dept: DEPARTMENTS[(id - 1) % DEPARTMENTS.length],
  }));
  const payroll = users.map(({ id }) => {
    const mgid = managerOf(id);
    return { id, mgid, salary: 1000 * (mgid === null ? between(90, 140) : between(35, 80)) };
  });
  const events = times(size.events, (eid) => ({
    eid,
    date: new Date(Date.UTC(2030, 0, between(1, 365))).toJSON().slice(0, 10),
    location: `room-${between(1, rooms)}`,
    orgid: ((eid - 1) % size.users) + 1,
    event: pick(OCCASIONS),
  }));
  const invitees = events.flatMap(({ eid, orgid }) =>
    [orgid, ...others(between(1, 3), size.users, orgid)].map((empid) => ({ eid, empid })),
  );
  const friends = users.flatMap(({ id }) =>
    others(between(5, 7), size.users, id).map((friendid) => ({ empid: id, friendid })),
  );
  return { users, payroll, events, invitees, friends };
}
