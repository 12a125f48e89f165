export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Conference';
export const policies = new URL('policies.yaml', import.meta.url);
export const identity = ['id', 'name', 'role'];

export const tour = {
  people: [
    { id: 3, part: 'an author' },
    { id: 2, part: 'on the committee' },
    { id: 1, part: 'the chair' },
  ],
  stops: [
    { label: 'Papers and their decisions', path: '/papers' },
    { label: 'Profiles', path: '/users' },
    { label: 'Submitted and accepted', path: '/statistics' },
    { label: 'The current phase', path: '/phase' },
    { label: 'Move to the final phase', method: 'PUT', path: '/phase', body: { phase: 'final' } },
    { label: 'Accept paper 3', method: 'PUT', path: '/papers/3/decision', body: { decision: 'accepted' } },
  ],
};
