import { badge, element, note, offerPeople } from '../views.mjs';

const find = (selector) => document.querySelector(selector);
const { people } = await (await fetch('../tour.json')).json();
const MOVES = { open: { Start: 'started' }, started: { 'Put back': 'open', Finish: 'done' } };
const TONES = { open: 'bad', started: 'held', done: 'good' };

let user = people[0].id;
/** Counts what has been shown, so that a slow answer cannot replace a later one. */
let latest = 0;
const unfolded = new Set();

async function ask(path, method = 'GET', body = undefined) {
  const headers = { 'x-demo-user': user ?? '', 'content-type': 'application/json' };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body), cache: 'no-store' });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** Makes a change, if there is one, and shows the board as it then is. */
async function refresh(...change) {
  const turn = ++latest;
  find('main').ariaBusy = 'true';
  let failure = '';
  const report = (error) => void (failure ||= error.message);
  if (change.length > 0) await ask(...change).catch(report);
  const view = await boardView().catch(report);
  if (turn !== latest) return;
  Object.assign(find('#error'), { hidden: !failure, textContent: failure });
  find('#projects').replaceChildren(...(view ?? []));
  find('main').ariaBusy = 'false';
}

const button = (label, ...change) => element('button', { onclick: () => refresh(...change) }, label);

function form(label, action, properties, change) {
  const input = element('input', { ariaLabel: label, placeholder: label, required: true, ...properties });
  const onsubmit = (event) => {
    event.preventDefault();
    refresh(...change(input.value));
  };
  return element('form', { onsubmit }, input, element('button', {}, action));
}

async function taskView({ id, title, state, author, can }) {
  const comments = await ask(`/tasks/${id}/comments`);
  const moves = Object.entries(can.includes('update') ? MOVES[state] : {});
  const actions = [
    ...moves.map(([label, next]) => button(label, `/tasks/${id}`, 'PATCH', { state: next })),
    ...(can.includes('delete') ? [button('Delete', `/tasks/${id}`, 'DELETE')] : []),
  ];
  const thread = element(
    'details',
    { open: unfolded.has(id), ontoggle: () => unfolded[thread.open ? 'add' : 'delete'](id) },
    element('summary', {}, comments.length === 1 ? '1 comment' : `${comments.length} comments`),
    ...comments.map((comment) => element('p', {}, element('b', {}, `${comment.author}: `), comment.body)),
    form('A comment', 'Comment', {}, (body) => [`/tasks/${id}/comments`, 'POST', { body }]),
  );
  const line = element(
    'div',
    { className: 'line' },
    badge(state, TONES[state]),
    element('b', {}, title),
    element('span', { className: 'quiet' }, `by ${author}`),
    element('span', { className: 'line actions' }, ...actions),
  );
  return element('li', { className: 'task' }, line, thread);
}

async function projectView({ id, name, is_public, budget, can }) {
  const tasks = await Promise.all((await ask(`/projects/${id}/tasks`)).map(taskView));
  const setBudget = (value) => [`/projects/${id}`, 'PATCH', { budget: value }];
  return element(
    'section',
    { ariaLabel: name },
    element('h3', {}, name, element('span', { className: 'quiet' }, is_public ? ' · public' : ' · private')),
    element('p', { className: 'budget' }, `Budget: ${budget?.toLocaleString('en') ?? 'hidden'}`),
    ...(can.includes('update') ? [form('New budget', 'Set budget', { type: 'number', min: 1 }, setBudget)] : []),
    element('ul', {}, ...tasks),
    form('A new task', 'Add task', {}, (title) => [`/projects/${id}/tasks`, 'POST', { title }]),
  );
}

async function boardView() {
  const [[org], projects] = await Promise.all([ask('/org'), ask('/projects')]);
  if (!org) return [note('Nothing to see. Choose a user to sign in.')];
  return [element('h2', {}, org.name), ...(await Promise.all(projects.map(projectView)))];
}

offerPeople(people, (id) => {
  user = id;
  refresh();
});
refresh();
