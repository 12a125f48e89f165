import { limitExceeded, type Limits } from '../../common/limits';
import { Unsupported } from '../refusal';
import type { Syntax } from '../syntax';
import type { Expression, Statement } from '../tree';
import { type Item, nest, spelling } from './brackets';
import { ClauseReader } from './clause-reader';
import { asValuesList } from './insert-set';
import { type Token, tokenize } from './lexer';
import { normalise } from './normalise';
import { readExpression } from './read-expression';
import { readStatement } from './read-query';
import type { Source } from './scanner';

export interface Parsed<Tree> {
  readonly sql: string;
  readonly tree: Tree;
  /** The placeholders and attributes, in order. */
  readonly parameters: readonly Token[];
}

const VERBS = new Set(['select', 'with', 'values', '(', 'insert', 'replace', 'update', 'delete']);

export function parseStatement(sql: string, syntax: Syntax, limits: Limits): Parsed<Statement> {
  const parsed = parse({ sql, syntax, limits, depth: 0 }, false, (source, items) => {
    while (spelling(items.at(-1)) === ';') items.pop();
    const [first] = items;
    if (!first) throw new Unsupported('an empty statement', 0);
    if (!VERBS.has(spelling(first))) {
      const verb = first.kind === 'word' ? `a "${first.text.slice(0, 40)}" statement` : 'a statement without a verb';
      throw new Unsupported(
        verb,
        first.start,
        'Only reads and writes of rows can be checked. Run it under estrela.unrestricted().',
      );
    }
    const separator = items.find((item) => spelling(item) === ';');
    if (separator)
      throw new Unsupported('a second statement in one text', separator.start, 'Send the statements one by one.');
    const atoms = normalise(source, items, 'statement');
    return asValuesList(source, atoms) ?? readStatement(new ClauseReader(source, atoms, sql.length));
  });
  const { tree } = parsed;
  return typeof tree === 'string' ? parseStatement(tree, syntax, limits) : { ...parsed, tree };
}

/** Parses a policy's condition, in which `:user.x` and `:api` are values. */
export function parseCondition(sql: string, syntax: Syntax, limits: Limits): Parsed<Expression> {
  return parse({ sql, syntax, limits, depth: 0 }, true, (source, items) =>
    readExpression(source, normalise(source, items, 'expressions'), sql.length),
  );
}

function parse<Tree>(source: Source, attributes: boolean, read: (source: Source, items: Item[]) => Tree): Parsed<Tree> {
  const { sql, syntax, limits } = source;
  if (sql.length > limits.sqlLength) throw limitExceeded('sqlLength', limits, 'characters');
  const tokens = tokenize(sql, syntax, attributes);
  const parameters = tokens.filter((token) => token.kind === 'placeholder' || token.kind === 'attribute');
  if (syntax.features.has('numbered-placeholders')) {
    // Knex numbers every `?`, those inside strings too, so a gap means that a binding went astray.
    const stray = parameters
      .filter((token) => token.kind === 'placeholder')
      .find((token, index) => token.text !== `$${index + 1}`);
    if (stray) {
      throw new Unsupported(
        'a placeholder out of sequence',
        stray.start,
        'Write a question mark in a string or comment as \\?.',
      );
    }
  }
  return { sql, parameters, tree: read(source, nest(tokens, limits)) };
}
