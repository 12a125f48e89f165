import { EstrelaError } from '../../common/errors';
import { type Token, tokenize } from '../../sql/read/lexer';
import type { Syntax } from '../../sql/syntax';
import { LANGUAGES } from '../dialects';

const SYNTAXES = LANGUAGES.map(({ syntax }) => syntax);

/** Undefined if the SQL that `read` is given is not understood. */
export function understood<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof EstrelaError) return undefined;
    throw error;
  }
}

/** Without a syntax, as the first dialect that can splits it. None if it cannot be split. */
export function tokensOf(sql: string, syntax?: Syntax): Token[] {
  for (const each of syntax ? [syntax] : SYNTAXES) {
    const tokens = understood(() => tokenize(sql, each, true));
    if (tokens) return tokens;
  }
  return [];
}
