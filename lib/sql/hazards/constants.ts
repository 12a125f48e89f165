import { type Expression, unbracketed, type ValueNode } from '../tree';

/** Whether this binding passes a test. Whatever is decided on the answer holds only for bindings that give the same. */
export type AskBinding = (placeholder: ValueNode, test: (value: unknown) => boolean) => boolean;

/** The value of a number, or of a string that every engine reads alike. */
export function literalOf(expression: Expression): string | number | undefined {
  if (expression.kind !== 'value') return undefined;
  const { type, text } = expression;
  if (type === 'number') return /^[\d.]+$/.test(text) ? Number(text) : undefined;
  return type === 'string' && /^'[^\\]*'$/.test(text) ? text.slice(1, -1).replaceAll("''", "'") : undefined;
}

/** Whether an expression is a literal or a binding that passes a test. NULL passes any. */
export function isConstant(written: Expression, ask: AskBinding, test: (value: unknown) => boolean): boolean {
  const node = unbracketed(written);
  if (node.kind !== 'value') return false;
  if (node.type === 'placeholder') return ask(node, test);
  if (node.type === 'word')
    return node.text === 'null' || (/^(true|false)$/.test(node.text) && test(node.text === 'true'));
  const literal = literalOf(node);
  return literal !== undefined && test(literal);
}

export function isText(value: unknown): value is string {
  return typeof value === 'string';
}

export function isWholeUpTo(most: number): (value: unknown) => boolean {
  return (value) =>
    (typeof value === 'number' || isText(value)) && /^\d+$/.test(String(value)) && Number(value) <= most;
}
