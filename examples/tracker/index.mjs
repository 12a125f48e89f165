export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Project tracker';
export const policies = new URL('policies.yaml', import.meta.url);
export const identity = ['id', 'name', 'org_id', 'role'];
export const board = new URL('board', import.meta.url);

export const tour = {
  people: [
    { id: 3, part: 'on two projects' },
    { id: 2, part: 'leads both' },
    { id: 4, part: 'on none' },
    { id: 5, part: 'in finance' },
    { id: 1, part: 'admin' },
    { id: 6, part: 'admin of another organisation' },
  ],
  stops: [
    { label: 'Projects', path: '/projects' },
    { label: 'Projects by budget', path: '/projects/largest' },
    { label: 'Tasks of a private project', path: '/projects/2/tasks' },
    { label: 'Its members', path: '/projects/2/members' },
    { label: 'Comments on one of its tasks', path: '/tasks/5/comments' },
    { label: 'Add a task to it', method: 'POST', path: '/projects/2/tasks', body: { title: 'Order boxes' } },
    { label: 'Start a task', method: 'PATCH', path: '/tasks/5', body: { state: 'started' } },
    { label: 'Finish it', method: 'PATCH', path: '/tasks/5', body: { state: 'done' } },
    { label: 'Set a budget', method: 'PATCH', path: '/projects/2', body: { budget: 12000 } },
  ],
};
