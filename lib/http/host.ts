import type { AfterResponse } from '../common/api';
import type { AmbientContext } from '../context/ambient';
import type { Context } from '../context/context';

/** What the package's other entry points need of a protected instance. */
export interface Host {
  readonly ambient: AmbientContext;
  readonly afterResponse: AfterResponse;
  /** Makes a bound Knex. */
  readonly bind: (context: Context) => unknown;
  /** The APIs that the policies in force list. */
  readonly apis: () => ReadonlySet<string>;
  readonly warn: (message: string) => void;
}

export const HOST = Symbol.for('knex-estrela.host');

export function hostOf(estrela: unknown): Host {
  const host = (estrela as { [HOST]?: Host } | null | undefined)?.[HOST];
  if (host) return host;
  throw new TypeError('The first argument must be what protect() has returned.');
}
