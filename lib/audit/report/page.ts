import { createHash } from 'node:crypto';
import type { Action } from '../../common/decision';
import { ACTIONS, type Level } from '../access/access';
import { plural } from '../words';
import { SCRIPT, STYLE } from './assets';
import { Html, joined, markup } from './html';
import type { Cell, Effect, Grid, PolicyCard, Report } from './model';

const LEGEND: Readonly<Record<Level, string>> = {
  open: 'every row, for anyone',
  filtered: 'some rows or users',
  masked: 'changed or hidden',
  'aggregate only': 'statistics alone',
  denied: 'nothing',
};

const SECTIONS: Readonly<Record<Action, readonly [title: string, lead: string]>> = {
  read: ['Read', 'A statement gets the rows that every column in it allows.'],
  insert: ['Insert', 'A new row has to be allowed by every column that it sets.'],
  update: [
    'Update',
    'A row has to be allowed by every column that is set, and be readable in those that the statement reads.',
  ],
  delete: ['Delete', 'A row has to be allowed by every column of its table.'],
};

/** More APIs than this would not fit a printed page, so their table is continued below. */
const MOST_ABREAST = 5;

/** One page that needs no network. Its content security policy lets only its own script and style run. */
export function renderReport(report: Report): string {
  const { file, notes, functions, schemas, grids, policies, conditions, modules } = report;
  const cards = new Map(policies.map((card, index) => [card.name, { card, id: `policy-${index + 1}` }]));
  const moduleId = (path: string) => `module-${modules.findIndex((each) => each.path === path) + 1}`;
  const hash = (text: string) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  const cardsOf = (boundary: boolean) =>
    [...cards.values()]
      .filter(({ card }) => card.boundary === boundary)
      .map(({ card, id }) => renderPolicy(card, id, moduleId));
  const boundaries = cardsOf(true);
  const follows = [
    ...policies.flatMap(({ terms }) => terms.map(([, text]) => text)),
    ...conditions.map(({ sql }) => sql),
  ].some((text) => /:(readable|updatable|old)\b/.test(text));
  const sections = ACTIONS.map((action) => {
    const [title, lead] = SECTIONS[action];
    const own = grids.filter((grid) => grid.action === action);
    return markup`<section id="${action}"><h2>${title}</h2><p class="soft">${lead}</p>\n${own.map((grid) => renderGrid(grid, cards))}</section>\n`;
  });
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${hash(STYLE)}; script-src ${hash(SCRIPT)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Who can access what: ${file}</title>
<style>${new Html(STYLE)}</style>
</head>
<body>
<header>
<h1>Who can access what</h1>
<p class="soft">From the ${plural(policies.length, 'policy', 'policies')} in <code>${file}</code>. An API is an endpoint of the application.<br>
In a condition, <code>:user.id</code> is the id of whoever asks. Code inside <code>estrela.unrestricted()</code> is bound by none of this.</p>
${follows && markup`<p class="soft"><code>:readable(t)</code> is the rows of <code>t</code> that they may read, <code>:updatable(t)</code> those that they may also change, and <code>:old.c</code> a value before a change.</p>`}
${notes.map((note) => markup`<p class="note">${note}</p>`)}
${schemas.length > 0 && markup`<p class="note">These schemas are copies of one layout, and the policies hold in each of them alike: <code>${schemas.join(', ')}</code>.</p>`}
${functions.length > 0 && markup`<p class="note">Any statement may call these stored functions, and what they read is not filtered: <code>${functions.join(', ')}</code>.</p>`}
<ul class="legend">${Object.entries(LEGEND).map(([level, meaning]) => markup`<li>${badge(level)} ${meaning}</li>`)}</ul>
</header>
<div class="bar">
<input id="search" type="search" aria-label="Search" placeholder="Search for a column, table, API or policy" hidden>
<label><input id="reasons" type="checkbox" checked> Show the reasons</label>
<span id="status" class="soft" role="status"></span>
<nav>${boundaries.length > 0 && markup`<a href="#boundaries">Boundaries</a>`}${ACTIONS.map((action) => markup`<a href="#${action}">${SECTIONS[action][0]}</a>`)}<a href="#policies">Policies</a></nav>
</div>
<main>
${boundaries.length > 0 && markup`<section id="boundaries"><h2>Boundaries</h2><p class="soft">These hold through every API and for every aggregate. They grant nothing, and narrow all that follows.</p>\n${boundaries}</section>`}
${sections}
<section id="policies"><h2>Policies</h2>
${cardsOf(false)}</section>
${conditions.length > 0 && markup`<section id="conditions"><h2>Named conditions</h2>\n${conditions.map(({ head, sql }) => markup`<article class="module"><h3>${head}</h3><pre>${sql}</pre></article>\n`)}</section>`}
${
  modules.length > 0 &&
  markup`<section id="modules"><h2>Handler modules</h2>
${modules.map(({ path, source }) => markup`<article class="module" id="${moduleId(path)}"><h3>${path}</h3><pre>${source}</pre></article>\n`)}</section>`
}
</main>
<script>${new Html(SCRIPT)}</script>
</body>
</html>
`.text;
}

type Cards = ReadonlyMap<string, { readonly card: PolicyCard; readonly id: string }>;

function badge(level: string): Html {
  return markup`<span class="level ${level.replace(' ', '-')}">${level}</span>`;
}

function renderGrid({ table, apis, rows }: Grid, cards: Cards): Html[] {
  const general = apis.length > 1 ? 'Any other API' : 'Any API';
  const starts = [...apis.keys()].filter((index) => index % MOST_ABREAST === 0);
  return starts.map((start) => {
    const part = <Item>(items: readonly Item[]) => items.slice(start, start + MOST_ABREAST);
    const heads = part(apis).map((names) => (names.length > 0 ? joined(names, markup`<br>`) : general));
    const body = rows.map(({ columns, cells }) => {
      const names = columns.flatMap((column) => (column === null ? [] : `${table}.${column}`));
      const labels = columns.map((column) => column ?? markup`<span class="soft count">(number of rows)</span>`);
      return markup`<tr data-columns="${[table, ...names].join(' ')}" data-apis="${part(apis).flat().join(' ')}">
<th scope="row">${joined(labels, ', ')}</th>${part(cells).map((cell) => renderCell(cell, cards))}</tr>\n`;
    });
    return markup`<div class="grid"><table><caption>${table}${start > 0 && ', continued'}</caption>
<thead><tr><th scope="col">Column</th>${heads.map((head) => markup`<th scope="col">${head}</th>`)}</tr></thead>
<tbody>${body}</tbody></table></div>\n`;
  });
}

function renderCell({ level, rules }: Cell, cards: Cards): Html {
  const [alone, ...others] = rules;
  const effects = (list: readonly Effect[]) => list.map((effect) => renderEffect(effect, cards));
  const own = level === alone?.level || alone?.effects.length ? effects(alone.effects) : [];
  const only = level !== alone?.level && level !== 'aggregate only' && ' only beside other columns';
  return markup`<td><div class="rule">${badge(level)}${only}${own}</div>${others.map(
    (rule) => markup`<div class="rule"><b>${rule.when}</b> ${badge(rule.level)}${effects(rule.effects)}</div>`,
  )}</td>`;
}

function renderEffect({ policy, effect, unless }: Effect, cards: Cards): Html {
  const { card, id } = cards.get(policy) ?? {};
  const spared = unless !== undefined && markup`, <b>unless the user's ${unless}</b>`;
  return markup`<div class="effect">${card?.description} <span class="soft"><a href="#${id}">${policy}</a>: ${effect}${spared}</span></div>`;
}

function renderPolicy(card: PolicyCard, id: string, moduleId: (path: string) => string): Html {
  const { name, description, line, phase, actions, apis, terms, handler } = card;
  const when = phase === 'pre' ? 'in the database' : 'on the result';
  return markup`<article class="policy" id="${id}"><h3>${name}</h3>
<p>${description ?? markup`<span class="soft">No description.</span>`}</p>
<dl><dt>Governs</dt> <dd>${actions.join(', ')}, ${when} (line ${line})</dd> <dt>APIs</dt> <dd>${apis?.join(', ') ?? 'all'}</dd>
${terms.map(([heading, text]) => markup`<dt>${heading}</dt> <dd><code>${text}</code></dd> `)}</dl>
${handler?.source !== undefined && markup`<pre>${handler.source}</pre>`}
${handler && markup`<p><a href="#${moduleId(handler.module)}">All of ${handler.module}</a></p>`}</article>\n`;
}
