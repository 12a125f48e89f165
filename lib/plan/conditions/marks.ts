import type { Limits } from '../../common/limits';
import { type Item, nest, spelling, splitAtCommas } from '../../sql/read/brackets';
import { tokenize } from '../../sql/read/lexer';
import { Unsupported } from '../../sql/refusal';
import type { Syntax } from '../../sql/syntax';
import type { Span } from '../../sql/tree';

/** What a policy's SQL has beside SQL and attributes: `:old.c`, `:readable(t)`, `:updatable(t)` and `:name(…)`. */
export interface Mark extends Span {
  readonly kind: 'old' | Following | 'named';
  readonly name: string;
  /** Missing without brackets. */
  readonly args?: readonly Span[];
}

export type Following = 'readable' | 'updatable';

/** A letter that stands in for the colon, so that the parser takes a mark for a name. */
const COLON = '\u02d0';
/** The relation that `:old` is while a condition is resolved. */
export const OLD = `${COLON}old`;

/** In a subscript a colon also makes a slice, so there only the `known` names count. */
export function findMarks(
  sql: string,
  syntax: Syntax,
  limits: Limits,
  known: (name: string) => boolean = () => false,
): Mark[] {
  const marks: Mark[] = [];
  const search = (items: readonly Item[], subscript: boolean): void => {
    for (const [index, item] of items.entries()) {
      if (item.kind === 'group') search(item.items, subscript || item.text === '[');
      const [word, next] = [items[index + 1], items[index + 2]];
      if (spelling(item) !== ':' || word?.kind !== 'word' || word.start !== item.end) continue;
      const group = next?.kind === 'group' && next.text === '(' ? next : undefined;
      const name = sql.slice(word.start, word.end);
      const kind = name === 'readable' || name === 'updatable' || name === 'old' ? name : 'named';
      const args =
        group &&
        splitAtCommas(group.items).map((part) => ({
          start: part[0]?.start ?? group.end,
          end: part.at(-1)?.end ?? group.end,
        }));
      const isWhole = kind === 'old' ? spelling(next) === '.' : kind === 'named' ? known(name) : args?.length === 1;
      if (subscript && !isWhole) continue;
      if (kind !== 'named' && !isWhole)
        throw new Unsupported(`":${name}"`, item.start, `Write ${kind === 'old' ? ':old.column' : `:${name}(table)`}.`);
      marks.push({ kind, name, args, start: item.start, end: group?.end ?? word.end });
    }
  };
  search(nest(tokenize(sql, syntax, true), limits), false);
  return marks;
}

/** Plain SQL in which everything keeps its offset: a followed table is the table, and a named condition a call or a number. */
export function withoutMarks(sql: string, marks: readonly Mark[]): string {
  let text = sql;
  const put = (start: number, end: number, stand: string) =>
    (text = text.slice(0, start) + stand.padEnd(end - start) + text.slice(end));
  for (const { kind, args, start, end } of marks) {
    const [table] = kind === 'readable' || kind === 'updatable' ? (args ?? []) : [];
    if (table) {
      put(start, table.start, '');
      put(table.end, end, '');
    } else if (kind === 'old' || args) put(start, start + 1, COLON);
    else put(start, end, '0');
  }
  return text;
}
