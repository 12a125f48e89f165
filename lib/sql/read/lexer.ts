import { Unsupported } from '../refusal';
import type { Syntax } from '../syntax';
import type { Span } from '../tree';

export interface Token extends Span {
  readonly kind: 'word' | 'quoted' | 'string' | 'number' | 'placeholder' | 'attribute' | 'operator' | 'punctuation';
  /** A word in lower case, a quoted name without its quotes, anything else as written. */
  readonly text: string;
}

const SPACE = /[ \t\n\r\f]+/y;
// Engines take any non-ASCII character into a word, but disagree on which of them are spaces.
const WORD = /[\p{L}_][\p{L}\p{M}\p{N}_$]*/uy;
const NUMBER = /0x[\da-fA-F]+|0b[01]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?/y;
const PUNCTUATION = /::|[()[\],.;:]/y;
const ATTRIBUTE = /:(?:user(?:\.[\p{L}_$][\p{L}\p{N}_$]*)+|api(?![\w.]))/uy;
const DOLLAR_TAG = /\$(?:[A-Za-z_]\w*)?\$/y;
const COMMENT_EDGE = /\/\*|\*\//g;
const GLUE = /[\w$.'"`?\u0080-\uffff]/;

/** Splits SQL as the engine would. `attributes` admits a policy's `:user.x` and `:api`. */
export function tokenize(sql: string, syntax: Syntax, attributes = false): Token[] {
  const nul = sql.indexOf('\0');
  if (nul >= 0) throw new Unsupported('a NUL character', nul, 'Pass the value as a binding.');
  const { patterns } = syntax;
  const refused = Object.entries(patterns.refused);
  const tokens: Token[] = [];
  let at = 0;

  const endOf = (pattern: RegExp): number => {
    pattern.lastIndex = at;
    return pattern.test(sql) ? pattern.lastIndex : 0;
  };
  const push = (kind: Token['kind'], end: number, read = (text: string) => text): boolean => {
    if (end === 0) return false;
    tokens.push({ kind, text: read(sql.slice(at, end)), start: at, end });
    at = end;
    return true;
  };

  while (at < sql.length) {
    const skipped = endOf(SPACE) || endOf(patterns.lineComment);
    if (skipped) {
      at = skipped;
      continue;
    }
    for (const [construct, pattern] of refused) if (endOf(pattern)) throw new Unsupported(construct, at);
    if (sql.startsWith('/*', at)) {
      at = endOfComment(sql, at, syntax.features.has('nested-comments'));
      continue;
    }
    const known =
      push('string', endOf(patterns.string)) ||
      push('quoted', endOf(patterns.quotedName), unquote) ||
      push('word', endOf(WORD), asciiLowerCase) ||
      push('placeholder', endOf(patterns.placeholder)) ||
      push('number', endOf(NUMBER)) ||
      (attributes && push('attribute', endOf(ATTRIBUTE))) ||
      push('punctuation', endOf(PUNCTUATION)) ||
      push('operator', endOf(patterns.operator)) ||
      (syntax.features.has('dollar-quotes') && push('string', endOfDollarString(sql, at, endOf(DOLLAR_TAG))));
    if (!known) {
      const character = sql.charAt(at);
      throw new Unsupported(`'"\``.includes(character) ? 'an unclosed quote' : `the character "${character}"`, at);
    }
    refuseGlue(sql, tokens.at(-1), syntax);
  }
  return tokens;
}

export function asciiLowerCase(text: string): string {
  return /[\u0080-\uffff]/.test(text) ? text.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : text.toLowerCase();
}

export function unquote(text: string): string {
  const quote = text.charAt(0);
  return quote === '[' ? text.slice(1, -1) : text.slice(1, -1).replaceAll(quote + quote, quote);
}

/** Engines split `1from` and `1e1x` in different places, and a value filled in for `x?` would join its neighbour. */
function refuseGlue(sql: string, token: Token | undefined, syntax: Syntax): void {
  if (token?.kind !== 'number' && token?.kind !== 'placeholder') return;
  const filledIn = token.kind === 'placeholder' && syntax.features.has('client-side-bindings');
  if (GLUE.test(sql.charAt(token.end)) || (filledIn && GLUE.test(sql.charAt(token.start - 1)))) {
    throw new Unsupported(`a ${token.kind} that touches its neighbour`, token.start, 'Put a space between them.');
  }
}

function endOfComment(sql: string, start: number, nests: boolean): number {
  if (!nests) {
    const close = sql.indexOf('*/', start + 2);
    if (close >= 0) return close + 2;
  } else {
    COMMENT_EDGE.lastIndex = start + 2;
    for (let depth = 1, edge; (edge = COMMENT_EDGE.exec(sql));) {
      depth += edge[0] === '/*' ? 1 : -1;
      if (depth === 0) return COMMENT_EDGE.lastIndex;
    }
  }
  throw new Unsupported('an unclosed comment', start);
}

function endOfDollarString(sql: string, start: number, endOfTag: number): number {
  if (endOfTag === 0) return 0;
  const close = sql.indexOf(sql.slice(start, endOfTag), endOfTag);
  if (close < 0) throw new Unsupported('an unclosed quote', start);
  return close + endOfTag - start;
}
