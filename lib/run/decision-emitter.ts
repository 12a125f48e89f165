import { channel } from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import type { Decision, DecisionListener } from '../common/decision';
import { messageOf } from '../common/errors';
import { isPromise } from '../common/eventually';

/** The `diagnostics_channel` on which every instance publishes its decisions. */
export const DECISION_CHANNEL = 'knex-estrela:decision';

const diagnostics = channel(DECISION_CHANNEL);

/** Hands decisions to listeners. One that throws or rejects is reported once, and never fails a statement. */
export class DecisionEmitter {
  readonly events = new EventEmitter();
  private readonly reported = new WeakSet<object>();

  constructor(private readonly warn: (message: string) => void) {}

  /** A decision takes work to write, so it is written only for an audience. */
  get wanted(): boolean {
    return diagnostics.hasSubscribers || this.events.listenerCount('decision') > 0;
  }

  emit(decision: Decision): void {
    diagnostics.publish(decision);
    for (const listener of this.events.rawListeners('decision') as DecisionListener[]) {
      const report = (error: unknown): void => {
        if (!this.reported.has(listener))
          this.warn(`A decision listener failed, and its further failures will not be reported: ${messageOf(error)}`);
        this.reported.add(listener);
      };
      try {
        const returned = listener(decision);
        if (isPromise(returned)) returned.then(undefined, report);
      } catch (error) {
        report(error);
      }
    }
  }
}
