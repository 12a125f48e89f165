/**
 * The order of work on one connection. A checked statement can take several steps, and handlers take their time,
 * so statements queue here as they would in the driver. Above all, a `COMMIT` cannot come between a write and its check.
 */
export class ConnectionQueue {
  /** A `ROLLBACK` does not queue. Whatever was waiting or under way sees that it has happened, and stops. */
  rollbacks = 0;
  /** How many transactions have ended on the connection, in either way. */
  transactions = 0;
  /** Frees the connection of the stream that is being read from it. */
  drain: (() => Promise<void>) | undefined;
  private busy = false;
  private readonly waiting: (() => void)[] = [];

  /** Takes the next turn. Returns a promise only if there is something to wait for. */
  enter(): Promise<void> | undefined {
    if (this.busy) return new Promise((resolve) => this.waiting.push(resolve));
    this.busy = true;
    return undefined;
  }

  leave(): void {
    const next = this.waiting.shift();
    if (next) next();
    else this.busy = false;
  }
}
