import { badge, decisionView, element, note, offer, offerPeople, responseView } from './views.mjs';

const find = (selector) => document.querySelector(selector);
const { title, people, stops, descriptions, hasBoard } = await (await fetch('tour.json')).json();

let user = people[0].id;
let method;
/** Counts what has been shown, so that a slow answer cannot replace a later one. */
let latest = 0;

function show({ status = [], response, decisions = [] }) {
  find('#status').replaceChildren(...status);
  find('#response').replaceChildren(...response);
  find('#decisions').replaceChildren(...(decisions.length > 0 ? decisions : [note('No statement has run.')]));
  find('main').ariaBusy = 'false';
}

async function ask() {
  const url = new URL(find('#path').value, location.origin);
  if (url.origin !== location.origin) throw new Error('The path must be one of this server, such as /events.');
  const response = await fetch(url, {
    method,
    headers: { 'x-demo-explain': 'yes', 'x-demo-user': user ?? '', 'content-type': 'application/json' },
    body: find('#body').hidden ? undefined : find('#body').value,
    cache: 'no-store',
  });
  const answer = await response.json();
  // What fails before the sign-in is over comes without decisions.
  const { body = answer, decisions = [] } = answer;
  return {
    status: [badge(`${response.status} ${response.statusText}`, response.ok ? 'good' : 'bad')],
    response: responseView(body),
    decisions: decisions.map((decision) => decisionView(decision, descriptions)),
  };
}

async function send() {
  const turn = ++latest;
  find('main').ariaBusy = 'true';
  const view = await ask().catch((error) => ({
    response: responseView({ error: `The request failed: ${error.message}` }),
  }));
  if (turn === latest) show(view);
}

/** A read follows the choice at once. A write waits for the button. */
function refresh() {
  if (method === 'GET') return send();
  latest++;
  show({ response: [note('This request changes data. Press Send to make it.')] });
}

function visit(stop) {
  method = find('#method').textContent = stop.method ?? 'GET';
  find('#path').value = stop.path;
  Object.assign(find('#body'), { hidden: !stop.body, value: JSON.stringify(stop.body ?? {}) });
  refresh();
}

document.title = find('h1').textContent = `Estrela: ${title}`;
if (hasBoard) find('header p').append(' ', element('a', { href: 'board/' }, 'Open the application itself'), '.');
offerPeople(people, (id) => {
  user = id;
  refresh();
});
offer('stops', stops, ({ label }) => [label], visit);
find('#request').onsubmit = (event) => {
  event.preventDefault();
  send();
};
visit(stops[0]);
