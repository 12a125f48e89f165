import type { AskBinding } from '../sql/hazards/constants';
import type { Token } from '../sql/read/lexer';
import { bindingIndexes, List } from './statement';
import type { Values } from './template';

type Given = Pick<Values, 'subject' | 'sources'>;

/** Whether a plan that was made for some values suits these too. */
export type Assumption = (given: Given) => boolean;

/**
 * The one way in which planning may look at values. It can ask a question of them, and the plan is then used only for
 * values that give the same answer.
 */
export class Assumptions {
  private readonly made: Assumption[] = [];
  private readonly indexes: ReadonlyMap<number, number>;

  constructor(
    private given: Given | undefined,
    parameters: readonly Token[],
  ) {
    this.indexes = bindingIndexes(parameters);
  }

  ask<Answer extends string | boolean>(question: (given: Given) => Answer): Answer {
    if (!this.given) throw new RangeError('The plan has been made, and can assume no more.');
    const answer = question(this.given);
    this.made.push((given) => question(given) === answer);
    return answer;
  }

  readonly askBinding: AskBinding = ({ start }, test) => {
    const index = this.indexes.get(start) ?? -1;
    const passes = (value: unknown) => value === null || test(value);
    return this.ask(({ sources }) => {
      const value = sources[0]?.[index];
      return value instanceof List ? value.values.every(passes) : passes(value);
    });
  };

  /** Lets go of the values, which a cached plan must not keep. */
  close(): readonly Assumption[] {
    this.given = undefined;
    return this.made;
  }
}
