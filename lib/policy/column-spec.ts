import type { ColumnSpec } from './policy';

const PART = /\s*(?:"((?:[^"]|"")+)"|`([^`]+)`|([^."`]*[^."`\s]))\s*(\.|$)/y;

/** Splits a dotted name. A part in quotes may hold dots; an unquoted `*` comes back as undefined. */
function split(text: string): (string | undefined)[] | undefined {
  const parts: (string | undefined)[] = [];
  PART.lastIndex = 0;
  for (let match; (match = PART.exec(text));) {
    const [, doubled, backticked, bare, dot] = match;
    parts.push(bare === '*' ? undefined : (doubled?.replaceAll('""', '"') ?? backticked ?? bare));
    if (dot === '') return parts;
  }
  return undefined;
}

/** Reads `column`, `table.column`, `schema.table.column`, `table.*` or `*`. */
export function parseColumn(text: string, line?: number): ColumnSpec | undefined {
  const parts = split(text);
  if (!parts || parts.length > 3 || parts.slice(0, -1).includes(undefined)) return undefined;
  const [column, table, schema] = parts.reverse();
  return { text, schema, table, column, line };
}

/** Writes a name so that `parseColumn` reads it back. */
export function quotePart(name: string): string {
  return /^[^."`*\s]([^."`]*[^."`\s])?$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}
