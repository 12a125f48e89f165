/** The report's style sheet and script, inline so that the page is one file. */

export const STYLE = `
:root { --ink: #1c2430; --soft: #566173; --rule: #d5dae2; --wash: #f4f6f9; --link: #1a4fa0; }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
html { scroll-padding-top: 5rem; }
body { margin: 0 auto; padding: 1.5rem 2rem 4rem; max-width: 96rem; font: 14px/1.45 system-ui, sans-serif; color: var(--ink); background: #fff; }
h1 { margin: 0; font-size: 1.6rem; }
h2 { margin: 1.6rem 0 .3rem; font-size: 1.25rem; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .3rem 0; }
a { color: var(--link); }
code, pre { font: .9em/1.45 ui-monospace, monospace; overflow-wrap: anywhere; }
pre { margin: .5rem 0 0; padding: .7rem; background: var(--wash); white-space: pre-wrap; tab-size: 2; }
.soft { color: var(--soft); }
.note { padding: .4rem .7rem; border-left: 3px solid #c98a00; background: #fff8e6; }
.legend { display: flex; flex-wrap: wrap; gap: .3rem 1.3rem; margin: .8rem 0; padding: 0; list-style: none; }
.bar { position: sticky; top: 0; z-index: 1; display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: center; padding: .6rem 0; background: #fff; border-bottom: 1px solid var(--rule); }
#search { flex: 0 1 26rem; padding: .45rem .7rem; font: inherit; border: 1px solid var(--soft); border-radius: 4px; }
.bar nav { display: flex; flex-wrap: wrap; gap: 1rem; margin-left: auto; }
.grid { margin: .8rem 0; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; }
caption { padding-bottom: .2rem; font-size: 1.05rem; font-weight: 700; text-align: left; }
th, td { padding: .45rem .6rem; border: 1px solid var(--rule); text-align: left; vertical-align: top; overflow-wrap: anywhere; }
th { background: var(--wash); }
thead th:first-child { width: 11rem; }
.count { white-space: nowrap; }
body:has(#reasons:not(:checked)) .effect { display: none; }
.level { display: inline-block; padding: 0 .5rem; border: 1px solid; border-radius: 1rem; font-size: .85em; font-weight: 600; white-space: nowrap; }
.open { color: #14612e; background: #e2f5e8; }
.filtered { color: #174a94; background: #e4eefc; }
.masked { color: #642d99; background: #f1e8fb; }
.aggregate-only { color: #7a4b00; background: #fff1d1; }
.denied { color: #4a5260; background: #eceef2; }
.rule + .rule { margin-top: .45rem; padding-top: .35rem; border-top: 1px dashed var(--rule); }
.effect { margin-top: .2rem; font-size: .93em; }
.effect .soft { display: block; font-size: .93em; }
article { margin: .8rem 0; padding: .8rem 1rem; border: 1px solid var(--rule); border-radius: 6px; }
article:target { outline: 2px solid var(--link); }
dl { display: grid; grid-template-columns: 12rem minmax(0, 1fr); gap: .1rem 1rem; margin: .5rem 0 0; }
dt { color: var(--soft); }
dd { margin: 0; white-space: pre-wrap; }
@media (max-width: 40rem) {
  body { padding: 1rem; }
  dl { display: block; }
  thead th + th { width: 14rem; }
}
@media print {
  @page { size: landscape; margin: 12mm; }
  body { max-width: none; padding: 0; font-size: 9pt; print-color-adjust: exact; }
  .bar { position: static; border: 0; }
  #search, .bar label, .bar nav { display: none; }
  .grid { overflow: visible; }
  .grid thead th + th { width: auto; }
  tr, .policy { break-inside: avoid; }
  h2, h2 + p, caption, thead { break-after: avoid; }
  a { color: inherit; text-decoration: none; }
}
`;

export const SCRIPT = String.raw`
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const search = document.querySelector('#search');
const status = document.querySelector('#status');
// "salaries" finds "salary".
const stem = (word) => (word.length > 4 ? word.replace(/(ies|es|s|y)$/, '') : word.replace(/(?<=..[^s])s$/, ''));

function filter() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean).map(stem);
  const matches = (text) => words.every((word) => text.toLowerCase().includes(word));
  const rows = all('tbody tr');
  // The narrowest reading that finds anything wins, so that a column is not buried under the rows that mention it.
  const texts = (row) => [row.dataset.columns, row.dataset.apis, row.textContent];
  const within = (depth) => (row) => matches(texts(row).slice(0, depth).join(' '));
  const wanted = [1, 2].map(within).find((test) => rows.some(test)) ?? within(3);
  for (const row of rows) row.hidden = !wanted(row);
  const cited = (selector) => new Set(all(selector + ':not([hidden]) a').map((link) => link.hash.slice(1)));
  const policies = cited('tbody tr');
  for (const card of all('.policy')) card.hidden = !policies.has(card.id) && !matches(card.textContent);
  const modules = cited('.policy');
  for (const card of all('.module')) card.hidden = !modules.has(card.id) && !matches(card.textContent);
  for (const part of all('.grid, section'))
    part.hidden = words.length > 0 && !part.querySelector('tbody tr:not([hidden]), article:not([hidden])');

  const shown = rows.filter((row) => !row.hidden).length;
  const found = all('section:not([hidden])').length > 0;
  status.textContent = words.length === 0 ? ''
    : found ? 'Showing ' + shown + ' of ' + rows.length + ' rows, for “' + search.value.trim() + '”.'
    : 'Nothing matches. An API that is not named here falls under “Any other API”; a column that no policy covers is denied.';
}

search.addEventListener('input', filter);
search.hidden = false;
filter();
`;
