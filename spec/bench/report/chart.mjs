import { median } from '../compare.mjs';

const [WIDTH, LEFT, RIGHT, LINE] = [860, 300, 790, 17];
const [BLUE, GREY, RED, INK] = ['#1f5fbf', '#8b94a1', '#c2372e', '#1d232b'];

const escape = (words) => words.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const text = (x, y, words, more = '') => `<text x="${x}" y="${y + 4}" ${more}>${escape(words)}</text>`;
const line = (x1, y1, x2, y2, colour, width = 1) =>
  `<path d="M${x1} ${y1}L${x2} ${y2}" stroke="${colour}" stroke-width="${width}"/>`;
const dot = (x, y) => `<circle cx="${x}" cy="${y}" r="4" fill="${BLUE}"/>`;
const ring = (x, y) => `<circle cx="${x}" cy="${y}" r="3.5" fill="#fff" stroke="${GREY}" stroke-width="1.5"/>`;
const tick = (x, y) => line(x, y - LINE / 2, x, y + LINE / 2, RED, 1.5);

const ROUND = [1, 2, 0.5, 5, 10, 3, 1.5, 4, 0.8, 1.2, 0.6, 0.7, 0.9, 1.1, 1.3, 1.4, 0.95, 1.05, 0.98, 1.02, 20, 50];

/** The scale is logarithmic, so that one large ratio leaves room for those near 1. */
function scaleFor(values) {
  const [low, high] = [Math.log(Math.min(...values) / 1.02), Math.log(Math.max(...values) * 1.02)];
  const x = (value) => Math.round(LEFT + ((Math.log(value) - low) / (high - low)) * (RIGHT - LEFT));
  const marks = [];
  for (const mark of ROUND)
    if (x(mark) >= LEFT && x(mark) <= RIGHT && marks.every((other) => Math.abs(x(other) - x(mark)) >= 40))
      marks.push(mark);
  return { x, marks };
}

function panel(title, points, top) {
  const { x, marks } = scaleFor(
    points.flatMap(({ ratios, control, limit = 1 }) => [1, limit, median(control), ...ratios]),
  );
  const [first, bottom] = [top + 24, top + 16 + LINE * points.length];
  const parts = [text(16, top, title, 'font-weight="bold" font-size="13"')];
  for (const mark of marks) {
    parts.push(line(x(mark), first - 9, x(mark), bottom, mark === 1 ? INK : '#e3e6eb'));
    parts.push(text(x(mark), bottom + 10, mark.toFixed(2), 'text-anchor="middle"'));
  }
  for (const [index, { label, ratios, control, limit }] of points.entries()) {
    const y = first + LINE * index;
    parts.push(
      text(LEFT - 12, y, label, 'text-anchor="end"'),
      limit ? tick(x(limit), y) : '',
      ring(x(median(control)), y),
      line(x(Math.min(...ratios)), y, x(Math.max(...ratios)), y, BLUE, 1.5),
      dot(x(median(ratios)), y),
      text(WIDTH - 16, y, median(ratios).toFixed(2), 'text-anchor="end"'),
    );
  }
  return { parts, bottom: bottom + 40 };
}

/** Draws the ratios of some measures, given as `[title, rows]`, each on a scale of its own. */
export function chart(panels) {
  const parts = [
    [
      line(16, 20, 40, 20, BLUE, 1.5),
      dot(28, 20),
      text(48, 20, 'Estrela ÷ inline, with the range over sets of processes'),
    ],
    [ring(420, 20), text(432, 20, 'Control: inline ÷ inline'), tick(610, 20), text(620, 20, 'Target')],
    [text(WIDTH - 16, 20, 'Logarithmic scales', 'text-anchor="end"')],
  ].flat();
  let top = 52;
  for (const [title, rows] of panels) {
    const drawn = panel(
      title,
      rows.map(({ point }) => point),
      top,
    );
    parts.push(...drawn.parts);
    top = drawn.bottom;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${top - 10}" width="${WIDTH}" role="img" font-family="sans-serif" font-size="11" fill="${INK}">`,
    '<title>Ratios of Estrela to inline checks</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...parts.filter(Boolean),
    '</svg>\n',
  ].join('\n');
}
