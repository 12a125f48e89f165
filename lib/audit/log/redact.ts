import { EstrelaError } from '../../common/errors';
import type { EngineName } from '../../dialects/dialect';
import { type Token, tokenize } from '../../sql/read/lexer';
import { DIALECTS } from '../dialects';

const MOST_CHARACTERS = 2000;

/** The statement with `?` for each literal and without its comments. Undefined where its literals cannot be told for certain. */
export function redact(sql: string, dialect: EngineName): string | undefined {
  // Where a string ends then depends on a setting of the server.
  if (/\\['"]/.test(sql)) return undefined;
  let tokens: Token[];
  try {
    tokens = tokenize(sql, DIALECTS[dialect].language.syntax);
  } catch (error) {
    if (error instanceof EstrelaError) return undefined;
    throw error;
  }
  let text = '';
  let reached = 0;
  for (const { kind, start, end } of tokens) {
    if (text.length > MOST_CHARACTERS) return `${text}…`;
    // SQLite takes a double-quoted word for a string when no column has that name.
    const literal = kind === 'string' || kind === 'number' || (dialect === 'sqlite' && sql[start] === '"');
    text += (start > reached && text !== '' ? ' ' : '') + (literal ? '?' : sql.slice(start, end));
    reached = end;
  }
  return text;
}
