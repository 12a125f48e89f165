/** A row of results has its `cells` by heading, a `check` if it has a target, and a `point` if it can be charted. */
import { isSteady, median } from '../compare.mjs';

export const count = (value) => Math.round(value).toLocaleString('en');
export const ratio = (value) => value.toFixed(3);
export const megabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MB`;

export function duration(ms) {
  if (ms < 1) return `${(1000 * ms).toFixed(ms < 0.1 ? 1 : 0)} µs`;
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 2 : 1)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

/** The median over the sets of processes, with the lowest and the highest. */
export function spread(ratios) {
  const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  return ratios.length > 1 ? `${ratio(median(ratios))} (${range})` : ratio(ratios[0]);
}

export function verdict(cells, target, value, limit = target?.limit, control = [1]) {
  if (!target) return { cells };
  const met = target.floor ? value >= limit : value <= limit;
  const decided = isSteady(control);
  return {
    cells: { ...cells, Target: target.text, Result: !decided ? 'undecided' : met ? 'met' : '**missed**' },
    check: { target: target.name, value, met, decided },
  };
}

function compared(label, cells, { ratios, control, context, explicit, target, more }) {
  const all = {
    ...cells,
    Ratio: spread(ratios),
    Control: spread(control),
    ...(context && { 'Context alone': ratio(median(context)) }),
    ...(explicit && { Explicit: ratio(median(explicit)) }),
    ...more,
  };
  return {
    ...verdict(all, target, median(ratios), target?.limit, control),
    point: { label, ratios, control, limit: target?.limit },
  };
}

export function ratioRow(
  { label, sides: { baseline, estrela, control, context, explicit } },
  { target, engine, more } = {},
) {
  const cells = {
    Case: label,
    ...(engine && { Engine: engine }),
    Inline: duration(baseline.ms),
    Estrela: duration(estrela.ms),
  };
  return compared(engine ? `${label}, ${engine}` : label, cells, {
    ratios: estrela.ratios,
    control: control.ratios,
    context: context?.ratios,
    explicit: explicit?.ratios,
    target,
    more,
  });
}

export function throughputRow({ label, sides: { baseline, estrela, control, context, explicit } }, target) {
  const rate = ({ ms }) => `${count(1000 / ms)}/s`;
  const inverse = ({ ratios }) => ratios.map((each) => 1 / each);
  const cells = { Case: label, Inline: rate(baseline), Estrela: rate(estrela) };
  return compared(label, cells, {
    ratios: inverse(estrela),
    control: inverse(control),
    context: context && inverse(context),
    explicit: explicit && inverse(explicit),
    target,
  });
}
