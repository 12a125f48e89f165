import { unique } from '../../common/collections';
import { type Html, joined, markup } from './html';
import { linesOf } from './lines';
import type { Cell, Effect, Grid } from './model';
import type { Finding } from './overview';
import { badge, type Cards, TITLES } from './parts';

/** One table: its general rules, and below each action the APIs that differ. */
export function renderTable(
  table: string,
  id: string | undefined,
  grids: readonly Grid[],
  findings: readonly Finding[],
  cards: Cards,
): Html {
  const lines = linesOf(grids);
  const everyColumn = unique(lines.flatMap(({ columns }) => columns.flatMap((column) => column ?? [])));
  const everyApi = unique(lines.flatMap(({ apis }) => apis));
  const rows = lines.map(({ actions, apis, columns, cell }) => {
    const named = columns.flatMap((column) => column ?? []);
    const labels = [
      ...(named.length > 1 && named.length === everyColumn.length ? [markup`<i>all columns</i>`] : named),
      ...(columns.includes(null) ? [markup`<span class="soft">(number of rows)</span>`] : []),
    ];
    const through =
      apis.length > 0 && markup` <span class="apis">through ${joined(apis.map(breakable), markup`<br>`)}</span>`;
    // A general rule holds for the table's APIs too, so a search for one of them has to keep it.
    return markup`<tr class="${apis.length > 0 ? 'exception' : 'general'}" data-actions="${actions.join(' ')}" data-columns="${[table, ...named.map((column) => `${table}.${column}`)].join(' ')}" data-apis="${(apis.length > 0 ? apis : everyApi).join(' ')}">
<th scope="row">${actions.map((action) => TITLES[action]).join(', ')}${through}</th><td class="columns">${joined(labels, ', ')}</td>${renderCell(cell, cards)}</tr>\n`;
  });
  const flags = findings.filter(({ tables }) => tables.includes(table));
  return markup`<article class="table" id="${id}"><h3 id="${id}-name">${table}</h3>${flags.map(({ title }) => markup` <span class="flag">${title}</span>`)}
<p class="soft">Columns: ${everyColumn.join(', ')}</p>
<table aria-labelledby="${id}-name"><thead><tr><th scope="col">Action on ${table}</th><th scope="col">Columns</th><th scope="col">Access</th></tr></thead>
<tbody>${rows}</tbody></table></article>\n`;
}

/** A long route wraps before a slash, and not within a word. */
function breakable(api: string): Html {
  return markup`${joined(api.split(/(?=\/)/), markup`<wbr>`)}`;
}

function renderCell({ level, rules }: Cell, cards: Cards): Html {
  const [alone, ...others] = rules;
  const effects = (list: readonly Effect[]) => markup`<div>${list.map((effect) => renderEffect(effect, cards))}</div>`;
  const only = level !== alone?.level && level !== 'aggregate only' && ' only beside other columns';
  return markup`<td class="access"><div class="rule"><div>${badge(level)}${only}</div>${effects(alone?.effects ?? [])}</div>${others.map(
    (rule) =>
      markup`<div class="rule"><b class="when">${rule.when}</b><div>${badge(rule.level)}</div>${effects(rule.effects)}</div>`,
  )}</td>`;
}

function renderEffect({ policy, effect, unless }: Effect, cards: Cards): Html {
  const { card, id } = cards.get(policy) ?? {};
  const spared = unless !== undefined && markup`, <b>unless the user's ${unless}</b>`;
  // A boundary is described once, in the overview.
  const description = !card?.boundary && card?.description;
  return markup`<div class="effect">${description} <span class="soft"><a href="#${id}">${policy}</a>: ${effect}${spared}</span></div>`;
}
