export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Social network';
export const policies = new URL('policies.yaml', import.meta.url);
export const identity = ['id', 'name'];

export const tour = {
  people: [
    { id: 3, part: 'starts out following users 4, 5 and 6' },
    { id: 4, part: 'starts out following nobody' },
  ],
  stops: [
    { label: 'All posts', path: '/posts' },
    { label: 'The profile of user 5', path: '/profiles/5' },
    { label: 'Follow user 5', method: 'PUT', path: '/follows/5' },
    { label: 'Stop following user 5', method: 'DELETE', path: '/follows/5' },
  ],
};
