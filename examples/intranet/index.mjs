export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Company intranet';
export const policies = new URL('../../policies.yaml', import.meta.url);
export const identity = ['id', 'name', 'dept'];

const LUNCH = { date: '2030-05-17', location: 'room-1', event: 'Birthday lunch' };

export const tour = {
  people: [
    { id: 4, part: 'an engineer' },
    { id: 3, part: 'a manager' },
    { id: 1, part: 'in HR' },
    { id: 2, part: 'in Transportation' },
  ],
  stops: [
    { label: 'My events (Example 3, Q5)', path: '/events' },
    { label: 'Events in a room (Example 3, Q6)', path: '/events/at/room-1' },
    { label: 'Deletable events (Example 3)', path: '/events/deletable' },
    { label: 'Names alone (Example 1)', path: '/users/names' },
    { label: 'Ages alone (Example 1)', path: '/users/ages' },
    { label: 'Names with ages (Example 1)', path: '/users/names-and-ages' },
    { label: 'Who is over 45? (implicit leak)', path: '/users/older-than/45' },
    { label: 'Addresses (Example 2)', path: '/users/addresses' },
    { label: "Friends' ages (Q1)", path: '/birthdays' },
    { label: 'Personnel files (Q2)', path: '/personnel-files' },
    { label: 'Average salary (Example 1, Q3)', path: '/payroll/average' },
    { label: 'Address book (Q4)', path: '/address-book' },
    { label: 'Payroll', path: '/payroll' },
    { label: 'My friends', path: '/friends' },
    { label: 'Create an event', method: 'POST', path: '/events', body: { ...LUNCH, invitees: [2, 3] } },
    { label: "Create one in HR's name", method: 'POST', path: '/events', body: { ...LUNCH, orgid: 1 } },
    { label: "Edit the engineer's event", method: 'PATCH', path: '/events/4', body: { location: 'room-2' } },
    { label: "Delete the engineer's event", method: 'DELETE', path: '/events/4' },
  ],
};
