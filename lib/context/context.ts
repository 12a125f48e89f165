import type { AfterResponse } from '../common/api';
import { EstrelaError } from '../common/errors';
import { NOBODY, type Subject } from './subject';

/** Whose statement it is. */
export type Context =
  | UserContext
  /** It ends with its callback, so that a timer or a server started inside does not stay unrestricted. */
  | { readonly kind: 'unrestricted'; readonly reason: string; readonly outer?: Context; open: boolean }
  /** Inside a policy's handler, where the protected instance must not be used. */
  | { readonly kind: 'handler'; open: boolean }
  | { readonly kind: 'none'; readonly why: string };

export interface UserContext {
  readonly kind: 'user';
  /** Asked at each statement. */
  readonly subject: () => Subject;
  /** For the ambient context of an HTTP request. */
  readonly request?: {
    readonly hasEnded: () => boolean;
    readonly afterResponse: AfterResponse;
    /** The same request's context for `bound()` and `bind()`, which does not end. */
    readonly lasting: () => UserContext;
  };
  /** The request's response had ended when the statement started. */
  readonly late?: true;
}

export function userContext(subject: Subject): UserContext {
  return { kind: 'user', subject: () => subject };
}

/** Throws if the user cannot be told. Under `unrestricted` it is the user of the context around that. */
export function subjectOf(context: Context | undefined): Subject {
  if (context?.kind === 'user') return context.subject();
  return context?.kind === 'unrestricted' ? subjectOf(context.outer) : NOBODY;
}

/** Throws unless statements may run in this context. */
export function requireContext(context: Context): void {
  if (context.kind === 'none') throw new EstrelaError('NO_CONTEXT', context.why);
  if (context.kind === 'handler') throw usedInHandler();
}

export function usedInHandler(): EstrelaError {
  return new EstrelaError(
    'HANDLER_FAILED',
    'A handler used the protected Knex instance, which would wait for the connection that it holds. Use the "db" that it is given.',
  );
}
