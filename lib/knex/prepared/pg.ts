import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Reuse } from '../../plan/reuse';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { DriverConnection } from '../internals';
import { sendKnown } from '../own-calls';
import { LONGEST, type PreparedStatements } from './prepared';

type Callback = (error: { code?: unknown } | null | undefined, response?: unknown) => void;

interface Config {
  readonly text: string;
  name?: string;
}

interface PgClient {
  query(config: Config, callback: Callback): unknown;
  getTransactionStatus?: () => unknown;
  connection?: {
    parsedStatements: Record<string, string>;
    submittedNamedStatements?: Record<string, string>;
    close(message: { type: 'S'; name: string }): void;
  };
}

interface Named {
  readonly name: string;
  readonly text: string;
  readonly plan: number | undefined;
}

/** The statement has not run: its name is unknown or taken, as behind a pooler, or a type is no longer what it was. */
const REJECTED = /^(26000|0A000|42...)$/;
/** A binding may not fit the type for which it was prepared. */
const BAD_VALUE = '22';
const START = /^\s*(?:(with(?:\s+recursive)?\s)|(?=(?:select|insert|update|delete)\b))/i;

/** Behind a pooler, several processes share one session. */
const PREFIX = `estrela_${randomBytes(6).toString('hex')}_`;
let names = 0;

/** The assertion stands in a CTE that nothing reads. The server checks it again whenever a table has changed, and never runs it. */
function nameFor(sql: string, reuse: Reuse | undefined): Named {
  const cte = `${RESERVED_PREFIX}types as (select ${reuse?.typeAssertion() ?? ''})`;
  const text = sql.replace(START, (_, keyword?: string) => (keyword ? `${keyword}${cte}, ` : `with ${cte} `));
  return { name: PREFIX + String(++names), text, plan: reuse?.id };
}

/**
 * A schema change can make a prepared statement fail, and it is then sent again. In a transaction that failure would be
 * final, so none is used there.
 */
export function keepPgStatements(connection: DriverConnection, max: number): PreparedStatements {
  const client = connection as PgClient;
  const wire = client.connection;
  // Poolers follow the protocol's own message, and not `deallocate`.
  const close = ({ name }: Named) => {
    Reflect.deleteProperty(wire?.parsedStatements ?? {}, name);
    Reflect.deleteProperty(wire?.submittedNamedStatements ?? {}, name);
    wire?.close({ type: 'S', name });
  };
  const statements = new LRUCache<string, Named>({ max, dispose: close });
  let current: Reuse | undefined;

  function query(config: Config, callback: Callback): void {
    const { text } = config;
    const known = statements.get(text);
    // Another plan is of another catalog, and the types of the bindings may have changed with that.
    const named = known && known.plan === current?.id ? known : nameFor(text, current);
    if (named !== known) statements.set(text, named);
    client.query({ ...config, name: named.name, text: named.text }, (error, response) => {
      const code = String(error?.code);
      if (error && (REJECTED.test(code) || (named === known && code.startsWith(BAD_VALUE)))) {
        statements.delete(text);
        sendKnown(() => client.query({ ...config }, callback));
      } else callback(error, response);
    });
  }

  const reusing = Object.assign(Object.create(connection) as DriverConnection, { query });
  return {
    connectionFor({ sql, options }, reuse, inTransaction) {
      current = reuse;
      const isIdle = !inTransaction && (client.getTransactionStatus?.() ?? 'I') === 'I';
      return wire && isIdle && sql.length <= LONGEST && START.test(sql) && !options?.name ? reusing : connection;
    },
  };
}
