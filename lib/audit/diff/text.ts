import { groupBy, unique } from '../../common/collections';
import type { Change, Side } from './change';
import type { Difference, Edit } from './edits';

/** A diff in words. */

const INDENT = ' '.repeat(9);
const MOST_LINES = 12;

/** Each edit with what it reaches, and then any change that no edit accounts for. */
export function describeEdits(edits: readonly Edit[], changes: readonly Change[]): string[] {
  const rest = changes.filter((_, index) => !edits.some(({ reaches }) => reaches.includes(index)));
  const blocks = edits.map(({ kind, name, how, differences, reaches }) => [
    `${how.padEnd(8)} ${kind} ${name}`,
    ...differences.flatMap((each) => (kind === 'file' ? describeLines(each) : describeKey(each))),
    ...(reaches.length > 0
      ? describeChanges(reaches.flatMap((index) => changes[index] ?? []))
      : [`${INDENT}no change in access`]),
  ]);
  return [...blocks, describeChanges(rest)].flatMap((lines) => (lines.length > 0 ? [...lines, ''] : []));
}

/** Each line of a user's text has a sign before it, so that none can pass for a verdict. */
function signed(sign: string, text: string): string[] {
  return text.split(/\r?\n/).map((line) => `${INDENT}${sign} ${line.replaceAll('\t', '  ')}`);
}

function describeKey({ key, before, after }: Difference): string[] {
  return [
    ...before.flatMap((item) => signed('-', `${key}: ${item}`)),
    ...after.flatMap((item) => signed('+', `${key}: ${item}`)),
  ];
}

function describeLines({ key, before, after }: Difference): string[] {
  const some = (sign: string, lines: readonly string[]) => [
    ...lines.slice(0, MOST_LINES).flatMap((line) => signed(sign, line)),
    ...(lines.length > MOST_LINES ? [`${INDENT}and ${lines.length - MOST_LINES} more`] : []),
  ];
  return [`${INDENT}from ${key}`, ...some('-', before), ...some('+', after)];
}

/** One entry for all the actions, and then all the tables, of which the same can be said. */
function describeChanges(changes: readonly Change[]): string[] {
  const side = ({ level, policies }: Side) => (policies.length > 0 ? `${level} (${policies.join(', ')})` : level);
  const entries = changes.map(
    ({ verdict, action, table, columns, everyColumn, when, apis, everyApi, before, after }) => {
      const names = columns.map((column) => column ?? (action === 'read' ? '(number of rows)' : '(a row of defaults)'));
      const through = everyApi
        ? 'every API'
        : apis.map((api) => api ?? `any API with no policy of its own on ${table}`).join(', ');
      const details = [
        `through ${through}`,
        ...(side(before) === side(after) ? [] : [`${side(before)} -> ${side(after)}`]),
      ];
      const what = `${everyColumn ? 'every column' : names.join(', ')}${when && `, ${when}`}`;
      return { said: { verdict, what, details }, actions: [action], tables: [table] };
    },
  );
  type Entry = (typeof entries)[number];
  const merge = (list: readonly Entry[], same: 'actions' | 'tables'): Entry[] =>
    [...groupBy(list, (entry) => JSON.stringify([entry.said, entry[same]])).values()].flatMap((group) =>
      group.slice(0, 1).map(({ said }) => ({
        said,
        actions: unique(group.flatMap((entry) => entry.actions)),
        tables: unique(group.flatMap((entry) => entry.tables)),
      })),
    );
  return merge(merge(entries, 'tables'), 'actions').flatMap(({ said: { verdict, what, details }, actions, tables }) => [
    `${verdict.padEnd(8)} ${actions.join(', ')} ${tables.join(', ')}: ${what}`,
    ...details.map((line) => INDENT + line),
  ]);
}
