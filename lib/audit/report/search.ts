/** The page's script. It only hides and shows what is there already. */
export const SCRIPT = String.raw`
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const search = document.querySelector('#search');
const status = document.querySelector('#status');
const lower = (text) => text.toLowerCase();
const rows = all('.table tbody tr').map((row) => {
  const columns = lower(row.dataset.columns);
  const apis = columns + ' ' + lower(row.dataset.apis);
  return { row, table: row.closest('.table'), columns, apis, text: apis + ' ' + lower(row.textContent) };
});
const cards = all('.policy, .module').map((card) => ({ card, text: lower(card.textContent) }));
// The words of a question. Its verb narrows nothing: whoever asks who can change a row wants to hear of deletes too.
const FILLER = new Set(('who whom whose what which where how can could may is are has have do does able allowed to the a an ' +
  'of in on at for from through and or any all my our their me anyone someone see sees read reads view look show access ' +
  'change edit write update insert add create delete remove').split(' '));
// "salaries" finds "salary".
const stem = (word) => (word.length > 4 ? word.replace(/(ies|es|s|y)$/, '') : word.replace(/(?<=..[^s])s$/, ''));

function wordsOf(question) {
  const typed = lower(question).split(/\s+/).map((word) => word.replace(/^["'“]+|(['’]s)?[?!.,"'”]*$/g, '')).filter(Boolean);
  const meant = typed.filter((word) => !FILLER.has(word));
  const asked = meant.length > 0 ? meant : typed;
  const known = asked.filter((word) => [...rows, ...cards].some(({ text }) => text.includes(stem(word))));
  return known.length > 0 ? { words: known, unknown: asked.filter((word) => !known.includes(word)) } : { words: asked, unknown: [] };
}

function filter() {
  const { words, unknown } = wordsOf(search.value);
  const stems = words.map(stem);
  const matches = (text) => stems.every((word) => text.includes(word));
  // The narrowest reading that finds anything wins, so that a column is not buried under the rows that mention it.
  const reading = ['columns', 'apis'].find((key) => rows.some((each) => matches(each[key])));
  // A rule that is found by its wording comes with its whole table, as another rule there may give more.
  const mentioning = new Set(rows.filter(({ text }) => matches(text)).map(({ table }) => table));
  for (const each of rows) each.row.hidden = !(reading ? matches(each[reading]) : mentioning.has(each.table));
  for (const table of all('.table')) table.hidden = words.length > 0 && !table.querySelector('tbody tr:not([hidden])');
  for (const [kind, citing] of [['.policy', '.table tr'], ['.module', '.policy']]) {
    const cited = new Set(all(citing + ':not([hidden]) a').map((link) => link.hash.slice(1)));
    for (const { card, text } of cards) if (card.matches(kind)) card.hidden = !cited.has(card.id) && !matches(text);
  }
  for (const part of all('main > *')) part.hidden = words.length > 0 && !part.querySelector('article:not([hidden])');

  const shown = rows.filter(({ row }) => !row.hidden).length;
  const found = all('main > :not([hidden])').length > 0;
  status.textContent = words.length === 0 ? '' : [
    found ? 'Showing ' + shown + ' of ' + rows.length + ' rules, for “' + words.join(' ') + '”.' : 'Nothing matches.',
    unknown.length > 0 && 'Nothing mentions “' + unknown.join(' ') + '”.',
    (reading !== 'columns' || unknown.length > 0) && 'Every API also has the general rules of every table.',
    rows.some(({ columns }) => columns.includes('(any other ')) && 'What no policy names is under “(any other column)” or “(any other table)”.',
  ].filter(Boolean).join(' ');
}

// A link to something that the search hides ends the search.
document.addEventListener('click', ({ target }) => {
  const hash = target.closest('a')?.hash;
  if (!hash || !document.getElementById(hash.slice(1))?.closest('[hidden]')) return;
  search.value = '';
  filter();
});
search.addEventListener('input', () => {
  filter();
  scrollTo(0, 0);
});
search.hidden = false;
filter();
`;
