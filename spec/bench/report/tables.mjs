import { TARGETS } from './targets.mjs';

/** Padded, so that it reads in a terminal too. */
export function markdownTable(rows) {
  const headings = [...new Set(rows.flatMap(({ cells }) => Object.keys(cells)))];
  const body = rows.map(({ cells }) => headings.map((heading) => cells[heading] ?? ''));
  const widths = headings.map((heading, column) =>
    Math.max(heading.length, ...body.map((line) => line[column].length)),
  );
  const print = (line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [headings, widths.map((width) => '-'.repeat(width)), ...body].map(print).join('\n');
}

/** One row for each target that the run has measured. */
export function summaryOf(results) {
  const checks = Object.values(results).flatMap(({ rows }) => rows.flatMap(({ check }) => check ?? []));
  return Object.values(TARGETS).flatMap((target) => {
    const own = checks.filter((check) => check.target === target.name);
    if (own.length === 0) return [];
    const values = own.map(({ value }) => value);
    const range = new Set([Math.min(...values), Math.max(...values)].map(target.show));
    const some = (word, { length }) =>
      length === 0 ? [] : [own.length > 1 ? `${word} in ${length} of ${own.length}` : word];
    const faults = [
      ...some(
        '**missed**',
        own.filter(({ met, decided }) => !met && decided),
      ),
      ...some(
        'undecided',
        own.filter(({ decided }) => !decided),
      ),
    ];
    const Result = faults.join(', ') || 'met';
    return [{ cells: { Measure: target.name, Target: target.text, Measured: [...range].join(' to '), Result } }];
  });
}
