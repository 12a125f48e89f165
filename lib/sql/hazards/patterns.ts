import { setOf } from '../../common/collections';
import { type Expression, isOperation, nameOfCall, unbracketed } from '../tree';
import { type AskBinding, isConstant, isText } from './constants';

/** SQLite raises an error on a pattern of 50,000 bytes. */
const LONGEST = 2000;
const MOST_PIECES = 5;
const KEEP_ESCAPES = setOf('lower upper concat');

/** What a pattern is put together from, in order. */
function piecesOf(written: Expression): Expression[] {
  const node = unbracketed(written);
  if (isOperation(node, '||') || isOperation(node, 'cast')) return node.operands.flatMap(piecesOf);
  return node.kind === 'call' && KEEP_ESCAPES.has(nameOfCall(node)) ? node.args.flatMap(piecesOf) : [node];
}

/** Whether a pattern of `like` is short and does not end in an escape character, which PostgreSQL raises an error on. */
export function isHarmlessPattern(pattern: Expression, ask: AskBinding, escape?: Expression): boolean {
  const mark = !escape ? '\\' : escape.kind === 'value' ? /^'([^'\p{L}])'$/u.exec(escape.text)?.[1] : undefined;
  const pieces = piecesOf(pattern);
  const last = pieces.at(-1);
  if (mark === undefined || !last || pieces.length > MOST_PIECES) return false;
  const closed = last.kind === 'value' && last.type === 'string' && last.text.length > 2;
  return pieces.every((piece) => {
    const mayEnd = closed && piece !== last;
    const test = (value: unknown) =>
      typeof value === 'number' || (isText(value) && value.length < LONGEST && (mayEnd || !value.endsWith(mark)));
    // In a literal, a backslash may or may not be an escape of the string. Away from the end neither matters.
    if (piece.kind === 'value' && piece.type === 'string' && mark === '\\')
      return /^'[^]*(?<!\\)'$/.test(piece.text) && !/\\[0-7xuU]/.test(piece.text) && test(piece.text);
    return isConstant(piece, ask, test);
  });
}
