/** Turns responses and decisions into elements. Data only ever becomes text nodes, so it cannot become markup. */

const MOST_ROWS = 200;

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const note = (text) => element('p', { className: 'quiet' }, text);
export const badge = (text, tone) => element('span', { className: `badge ${tone}` }, text);

/** Fills the fieldset of this name with radio buttons. */
export function offer(name, choices, describe, choose) {
  for (const [index, choice] of choices.entries()) {
    const radio = element('input', { type: 'radio', name, checked: index === 0, onchange: () => choose(choice) });
    document.querySelector(`#${name}`).append(element('label', {}, radio, element('span', {}, ...describe(choice))));
  }
}

export function offerPeople(people, choose) {
  offer(
    'people',
    [...people, { name: 'Anonymous', part: 'not signed in' }],
    ({ name, part }) => [name, element('span', { className: 'quiet' }, ` · ${part}`)],
    ({ id }) => choose(id),
  );
}

const isNested = (value) => typeof value === 'object' && value !== null;

function rowsView(rows) {
  if (rows.length === 0) return [note('No rows.')];
  const columns = Object.keys(rows[0]);
  const cell = (value) => element('td', { className: value === null ? 'quiet' : '' }, String(value));
  const head = element('tr', {}, ...columns.map((column) => element('th', { scope: 'col' }, column)));
  const lines = rows.slice(0, MOST_ROWS).map((row) => element('tr', {}, ...columns.map((key) => cell(row[key]))));
  const table = element('table', {}, element('thead', {}, head), element('tbody', {}, ...lines));
  const count = rows.length === 1 ? '1 row' : `${rows.length} rows`;
  return [
    element('div', { className: 'rows', tabIndex: 0 }, table),
    note(rows.length > MOST_ROWS ? `${count}, of which the first ${MOST_ROWS} are shown.` : `${count}.`),
  ];
}

export function responseView(body) {
  if (body === null) return [note('Nothing.')];
  if (Array.isArray(body)) return rowsView(body);
  if (body.error) return [element('p', { className: 'error' }, body.error)];
  if (!Object.values(body).some(isNested)) return rowsView([body]);
  return Object.entries(body).flatMap(([key, value]) => [element('h3', {}, key), ...responseView(value)]);
}

function policyView({ policy, phase, action, table, columns, reason }, descriptions) {
  const scope = `${phase === 'post' ? 'after the read of' : action} ${table}${columns.length > 0 ? ` (${columns.join(', ')})` : ''}`;
  return element(
    'li',
    {},
    element('b', {}, policy),
    element('span', { className: 'quiet' }, ` · ${scope}`),
    element('div', {}, descriptions[policy] ?? ''),
    element('div', { className: 'quiet' }, reason),
  );
}

const TONES = { allowed: 'good', restricted: 'held', uncovered: 'bad', refused: 'bad' };

export function decisionView({ outcome, api, statement, sql, applied, setAside, uncovered, error }, descriptions) {
  const code = (text) => element('pre', {}, text);
  const policies = (entries) =>
    entries.length > 0 ? element('ul', {}, ...entries.map((entry) => policyView(entry, descriptions))) : note('None.');
  const entries = {
    Outcome: element('span', {}, badge(outcome, TONES[outcome]), api ? ` under the API ${api}` : ''),
    Refusal: error && `${error.code}: ${error.message}`,
    'The route asked': code(statement),
    Rewritten: sql === null ? note('Not sent.') : sql === statement ? note('Unchanged.') : code(sql),
    Applied: policies(applied),
    'Set aside': policies(setAside),
    Uncovered: uncovered.map(({ table, column }) => `${table}.${column ?? '*'}`).join(', '),
  };
  const shown = Object.entries(entries).filter(([, value]) => value);
  return element('dl', {}, ...shown.flatMap(([term, value]) => [element('dt', {}, term), element('dd', {}, value)]));
}
