import type { Estrela, RunAs } from '../common/api';
import { requireText } from '../common/options';
import { type Context, userContext } from '../context/context';
import { readSubject } from '../context/subject';
import { hostOf } from '../http/host';

/** A context for the statements of a test that have none. A hook cannot pass one on, as its test runs outside it. */

function fallBackTo(estrela: object, context: Context): void {
  if (process.env.NODE_ENV === 'production')
    throw new Error(
      'knex-estrela/testing does not run under NODE_ENV=production: it would let every statement without a context through.',
    );
  hostOf(estrela).ambient.fallback = context;
}

/** Until `restore`, a statement with no context of its own runs as this user. */
export function actAs<User extends object>(estrela: Estrela<User>, context: RunAs<NoInfer<User>>): void {
  fallBackTo(estrela, userContext(readSubject(context)));
}

/** The same with no policies. */
export function actUnrestricted<User extends object>(estrela: Estrela<User>, reason = 'test'): void {
  fallBackTo(estrela, { kind: 'unrestricted', reason: requireText(reason, 'The reason'), open: true });
}

/** Has such statements refused again. */
export function restore<User extends object>(estrela: Estrela<User>): void {
  hostOf(estrela).ambient.fallback = undefined;
}
