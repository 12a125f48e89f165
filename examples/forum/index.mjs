export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Forum';
export const policies = new URL('policies.yaml', import.meta.url);
export const identity = ['id', 'name'];

export const tour = {
  people: [
    { id: 2, part: 'invited to topic 2' },
    { id: 1, part: 'invited to nothing' },
  ],
  stops: [
    { label: 'All topics', path: '/topics' },
    { label: 'A public topic', path: '/topics/1' },
    { label: 'A private topic', path: '/topics/2' },
    { label: 'Comments in the private topic', path: '/topics/2/comments' },
    { label: 'Comment in the private topic', method: 'POST', path: '/topics/2/comments', body: { body: 'Hello!' } },
  ],
};
