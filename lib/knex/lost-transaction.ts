import { EstrelaError } from '../common/errors';
import { isError } from '../common/kinds';
import type { DriverConnection } from './internals';

const WHY = 'its storage engine has no savepoints, by which to take back one write alone';
const UNENDED = 'Its transaction was rolled back, and never ended.';

/** MariaDB's answer to a savepoint, once the transaction has used an engine that has none, such as Spider. */
export function lacksSavepoints(error: unknown): boolean {
  return isError(error) && 'errno' in error && error.errno === 1178;
}

/** The failure of a write, saying that it has taken the transaction with it. The driver's own errors stay as they are. */
export function withLoss(error: unknown): unknown {
  if (!(error instanceof EstrelaError)) return error;
  const { code, message, policy, cause } = error;
  return new EstrelaError(code, `${message} The whole transaction was rolled back, because ${WHY}.`, { policy, cause });
}

/** A transaction that Estrela has rolled back, while the application takes it for open. Nothing more may run in it. */
export class LostTransaction {
  constructor(
    private readonly connection: DriverConnection,
    private readonly cause: unknown,
  ) {
    // If the connection goes back to the pool in this state, nobody else must get it.
    connection.__knex__disposed ??= UNENDED;
  }

  refusal(): EstrelaError {
    return new EstrelaError(
      'UNSUPPORTED_SQL',
      `This transaction was rolled back when a checked write in it failed, because ${WHY}. Nothing of it was committed. Start a new transaction.`,
      { cause: this.cause },
    );
  }

  end(): void {
    if (this.connection.__knex__disposed === UNENDED) this.connection.__knex__disposed = undefined;
  }
}
