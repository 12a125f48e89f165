import { limitExceeded, type Limits } from '../../common/limits';
import { Unsupported } from '../refusal';
import type { Span } from '../tree';
import type { Token } from './lexer';

export interface Group extends Span {
  readonly kind: 'group';
  readonly text: '(' | '[';
  readonly items: readonly Item[];
}

export type Item = Token | Group;

/** Nests tokens by their brackets. Each level is then parsed alone, which keeps parsing linear. */
export function nest(tokens: readonly Token[], limits: Limits): Item[] {
  const open: { token: Token; outer: Item[] }[] = [];
  let items: Item[] = [];
  for (const token of tokens) {
    const mark = token.kind === 'punctuation' ? token.text : '';
    if (mark === '(' || mark === '[') {
      if (open.push({ token, outer: items }) > limits.nesting)
        throw limitExceeded('nesting', limits, 'levels of nesting');
      items = [];
    } else if (mark === ')' || mark === ']') {
      const text = mark === ')' ? '(' : '[';
      const level = open.pop();
      if (level?.token.text !== text) throw new Unsupported(`an unmatched "${mark}"`, token.start);
      level.outer.push({ kind: 'group', text, items, start: level.token.start, end: token.end });
      items = level.outer;
    } else {
      items.push(token);
    }
  }
  const [unclosed] = open;
  if (unclosed) throw new Unsupported(`an unclosed "${unclosed.token.text}"`, unclosed.token.start);
  return items;
}

/** How an item is spelled when it can be syntax; quoted names and values never can. */
export function spelling(item: Item | undefined): string {
  const syntactic =
    item?.kind === 'word' || item?.kind === 'punctuation' || item?.kind === 'operator' || item?.kind === 'group';
  return syntactic ? item.text : '';
}

export function splitAtCommas(items: readonly Item[]): Item[][] {
  const parts: Item[][] = [];
  let part: Item[] = [];
  for (const item of items) {
    if (spelling(item) !== ',') part.push(item);
    else {
      parts.push(part);
      part = [];
    }
  }
  return items.length > 0 ? [...parts, part] : [];
}

const QUERY_STARTS = new Set(['select', 'with', 'values']);
const QUERY_SEQUELS = new Set(['union', 'intersect', 'except', 'order', 'limit', 'offset', 'fetch', 'for']);

/** Whether a bracket holds a query, as opposed to expressions or a join. */
export function holdsQuery({ items: [first, second], text }: Group): boolean {
  if (text !== '(') return false;
  if (first?.kind !== 'group') return QUERY_STARTS.has(spelling(first));
  return (second === undefined || QUERY_SEQUELS.has(spelling(second))) && holdsQuery(first);
}
