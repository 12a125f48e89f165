import { ACTIONS } from '../access/access';
import { type Html, joined, markup } from './html';
import type { Grid } from './model';
import { type Extent, type Finding, summarize } from './overview';
import { badge, type Cards, type TableIds, TITLES } from './parts';

const LEGEND: Readonly<Record<Extent, string>> = {
  open: 'every row, for anyone',
  bounded: 'every row within the boundaries',
  filtered: 'some rows or users',
  masked: 'changed or hidden',
  'aggregate only': 'statistics alone',
  denied: 'nothing',
};

/** A finding names this many tables on the first screen, and all of them in `renderFindings`. */
const MOST_NAMED = 4;
const MOST_ABREAST = 3;
const FEWEST_TO_SPLIT = 10;
const BOUNDARY_TERMS = [
  'Condition',
  'For',
  'Or for',
  'Lets through',
  'Handler',
  'Afterwards',
  'Tables',
  'Except',
  'Spares users whose',
];

const links = (tables: readonly string[], ids: TableIds) =>
  joined(
    tables.map((table) => markup`<a href="#${ids.get(table)}">${table}</a>`),
    ', ',
  );

export function renderOverview(
  tables: ReadonlyMap<string, readonly Grid[]>,
  findings: readonly Finding[],
  cards: Cards,
  ids: TableIds,
): Html {
  const rows = [...tables].map(([table, grids]) => {
    const cells = grids.map(summarize).map(({ extent, statistics }) => {
      const mark = statistics && markup`<abbr title="aggregates may reach further">+</abbr>`;
      return markup`<td class="${extent.replace(' ', '-')}">${extent.replace(' only', '')}${mark}</td>`;
    });
    return markup`<tr><th scope="row">${links([table], ids)}</th>${cells}</tr>\n`;
  });
  const size = Math.max(FEWEST_TO_SPLIT, Math.ceil(rows.length / MOST_ABREAST));
  const heads = ACTIONS.map((action) => markup`<th scope="col">${TITLES[action]}</th>`);
  const parts = [...rows.keys()]
    .filter((index) => index % size === 0)
    .map(
      (start) =>
        markup`<table aria-label="Tables from number ${start + 1}"><thead><tr><th scope="col">Table</th>${heads}</tr></thead><tbody>${rows.slice(start, start + size)}</tbody></table>`,
    );
  const first = findings.map(({ title, tables: named }) => {
    const more = named.length > MOST_NAMED && markup` and <a href="#findings">${named.length - MOST_NAMED} more</a>`;
    return markup`<li><b>${title}:</b> ${links(named.slice(0, MOST_NAMED), ids)}${more}</li>`;
  });
  return markup`<div id="overview"><div class="panels">${renderBoundaries(cards)}
<section id="first"><h2>Look at these first</h2>${first.length > 0 ? markup`<ul>${first}</ul>` : markup`<p class="soft">Nothing stands out.</p>`}</section></div>
<section id="matrix"><h2>Overview</h2> <span class="soft">The widest access to any column, through any API. Follow a table for the rest.</span>
<div class="matrix">${parts}</div>
<ul class="legend">${Object.entries(LEGEND).map(([level, meaning]) => markup`<li>${badge(level)} ${meaning}</li>`)}<li><b>+</b> aggregates may reach further</li></ul></section></div>`;
}

function renderBoundaries(cards: Cards): Html {
  const items = [...cards.values()]
    .filter(({ card }) => card.boundary)
    .map(({ card, id }) => {
      const terms = card.terms
        .filter(([heading]) => BOUNDARY_TERMS.includes(heading))
        .map(([heading, text]) => markup`${heading.toLowerCase()} <code>${text}</code>`);
      const actions = card.actions.length < ACTIONS.length && `; only to ${card.actions.join(', ')}`;
      return markup`<li><a href="#${id}">${card.name}</a>: ${card.description} <span class="soft">${joined(terms, '; ')}${actions}</span></li>`;
    });
  const lead =
    items.length > 0
      ? 'They grant nothing, and hold through every API and aggregate.'
      : "There are none: an API's policy or an aggregate can set any general one aside.";
  return markup`<section id="boundaries"><h2>Boundaries</h2> <span class="soft">${lead}</span>${items.length > 0 && markup`<ul>${items}</ul>`}</section>`;
}

/** The findings in full, if the first screen has no room for them. */
export function renderFindings(findings: readonly Finding[], ids: TableIds): Html | false {
  return (
    findings.some(({ tables }) => tables.length > MOST_NAMED) &&
    markup`<section id="findings"><h2>All that deserves a look</h2><ul>${findings.map(({ title, tables }) => markup`<li><b>${title}:</b> ${links(tables, ids)}</li>`)}</ul></section>`
  );
}
