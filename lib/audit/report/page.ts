import { createHash } from 'node:crypto';
import { groupBy } from '../../common/collections';
import { plural } from '../words';
import { Html, markup } from './html';
import type { PolicyCard, Report } from './model';
import { findingsOf } from './overview';
import { renderFindings, renderOverview } from './overview-view';
import { SCRIPT } from './search';
import { STYLE } from './style';
import { renderTable } from './table-view';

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
  const follows = [
    ...policies.flatMap(({ terms }) => terms.map(([, text]) => text)),
    ...conditions.map(({ sql }) => sql),
  ].some((text) => /:(readable|updatable|old)\b/.test(text));
  const tables = groupBy(grids, ({ table }) => table);
  const ids = new Map([...tables.keys()].map((table, index) => [table, `table-${index + 1}`]));
  const findings = findingsOf(report);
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
<span class="soft">${plural(tables.size, 'table', 'tables')} and ${plural(policies.length, 'policy', 'policies')}, from <code>${file}</code>. Code inside <code>estrela.unrestricted()</code> is bound by none of this.</span>
${notes.map((note) => markup`<p class="note">${note}</p>`)}
${schemas.length > 0 && markup`<p class="note">These schemas are copies of one layout, and the policies hold in each of them alike: <code>${schemas.join(', ')}</code>.</p>`}
${functions.length > 0 && markup`<p class="note">Any statement may call these stored functions, and what they read is not filtered: <code>${functions.join(', ')}</code>.</p>`}
</header>
<div class="bar">
<input id="search" type="search" aria-label="Search" placeholder="Search, or ask: who can see salaries" hidden>
<label><input id="reasons" type="checkbox" checked> Show the reasons</label>
<nav aria-label="Sections"><a href="#overview">Overview</a><a href="#tables">Tables</a><a href="#policies">Policies</a></nav>
</div>
<p id="status" class="soft" role="status"></p>
<main>
${renderOverview(tables, findings, cards, ids)}
${renderFindings(findings, ids)}
<section id="tables"><h2>Tables</h2>
<p class="soft">A rule holds through every API (an endpoint of the application), unless a rule “through” that API has the same action and column. A route with both a pattern and a name gets the policies of both. A row has to be allowed by every column that a statement reads or sets, and for a delete by all of them. In a condition, <code>:user.id</code> is the id of whoever asks.
${follows && markup`<code>:readable(t)</code> is the rows of <code>t</code> that they may read, <code>:updatable(t)</code> those that they may also change, and <code>:old.c</code> a value before a change.`}</p>
${[...tables].map(([table, own]) => renderTable(table, ids.get(table), own, findings, cards))}</section>
<section id="policies"><h2>Policies</h2>
<div class="cards">${cardsOf(true)}${cardsOf(false)}</div></section>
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
