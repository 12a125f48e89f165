import type { Options } from '../common/options';
import type { AmbientContext } from '../context/ambient';
import type { Context } from '../context/context';
import type { Subject } from '../context/subject';
import type { Plan } from '../plan/plan';
import type { Planner, SelectedStatement } from '../plan/planner';
import type { Question } from '../plan/selection';
import type { Statement } from '../plan/statement';
import type { Values } from '../plan/template';
import type { Catalogs } from './catalogs';
import type { Connection } from './connection';
import type { DecisionEmitter } from './decision-emitter';
import type { LoadedPolicies } from './loaded-policies';

/** What a protected instance brings to each of its statements. */
export interface Instance {
  readonly options: Options;
  readonly ambient: AmbientContext;
  readonly catalogs: Catalogs;
  readonly decisions: DecisionEmitter;
  readonly warn: (message: string) => void;
}

/** A statement as it arrives from Knex. */
export interface Request<Response = unknown> {
  readonly instance: Instance;
  readonly policies: LoadedPolicies;
  readonly connection: Connection<Response>;
  readonly statement: Statement;
  /** What Knex compiled it from, where that changes what it means. */
  readonly origin?: 'truncate' | 'schema method';
  /** For the select behind `permitted`. */
  readonly question?: Question;
  readonly context: Context;
  /** When the application started it, before any wait for a connection. */
  readonly startedAt: number;
}

/** A request with its plan and values, ready to run. Enforcement acts on it and the decision is written from it, so the two cannot differ. */
export interface Execution {
  readonly request: Request;
  readonly subject: Subject;
  readonly planner: Planner;
  readonly selected: SelectedStatement;
  readonly plan: Plan;
  readonly values: Values;
}

/** As much of an execution as there was when it was refused. */
export type Refusal = Pick<Execution, 'request' | 'subject'> &
  Partial<Pick<Execution, 'planner' | 'selected'>> & {
    readonly error: unknown;
    readonly plan?: undefined;
    readonly values?: undefined;
  };

/** The SQL and bindings to send. */
export function bind({ request: { statement }, plan, values }: Execution): Statement {
  return plan.unchanged && values.sources[0] === statement.bindings ? statement : plan.template.render(values);
}
