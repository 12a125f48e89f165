import type { Table } from '../../catalog/table';
import { invalidPolicy } from '../../common/errors';
import type { BoundRegistry } from '../../policy/bind';
import type { Applied, Selection } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import type { AnalysedStatement } from '../analysed-statement';
import type { Assumptions } from '../assumptions';
import type { StatementSelection } from '../selection';
import { ambiguousTable } from './ambiguous-schemas';
import type { Condition, Filter, Inputs } from './condition';
import type { FileConditions } from './file-conditions';
import { foldCondition } from './folding';

/** All that one plan depends on. */
export interface PlanInputs extends Inputs {
  readonly bound: BoundRegistry;
  readonly conditions: FileConditions;
  readonly analysed: AnalysedStatement;
  readonly selection: StatementSelection;
  readonly exempt: ReadonlySet<Policy>;
  readonly assumptions: Assumptions;
  /** The condition from each of the selection's handlers, in order. */
  readonly handlerConditions: readonly (Condition | undefined)[];
}

/** Turns the selected policies into what rows have to pass. */
export class Filters {
  /** Every condition that has been handed out. */
  readonly conditions: Condition[] = [];
  private readonly reading: ReadonlyMap<Table, readonly Filter[]>;

  constructor(private readonly inputs: PlanInputs) {
    const { reads, pre } = inputs.selection;
    this.reading = new Map(reads.map(({ table }) => [table, this.of(pre, table)]));
  }

  inForce({ applied }: Selection): Applied[] {
    return applied.filter(({ bound }) => !this.inputs.exempt.has(bound.policy));
  }

  forReading(table: Table): readonly Filter[] {
    return this.reading.get(table) ?? [];
  }

  /** Which rows of a table an action may reach. */
  of(selection: Selection, table: Table): Filter[] {
    if (selection.uncovered.some((field) => field.table === table)) return [{}];
    return this.inForce(selection).flatMap((applied) => (applied.table === table ? this.ofBody(applied) : []));
  }

  /** What the rows that an action stores must satisfy. */
  checksOf(selection: Selection): Filter[] {
    return this.inForce(selection).flatMap((applied) => {
      const { policy } = applied.bound;
      const closed = policy.body.kind === 'allow' && !policy.body.allow;
      if (policy.check === undefined || closed) return this.ofBody(applied);
      return this.folded(this.inputs.conditions.get(policy, 'check', applied.table));
    });
  }

  private ofBody({ bound: { policy }, table }: Applied): Filter[] {
    const { conditions, selection, handlerConditions } = this.inputs;
    const { body } = policy;
    if (body.kind === 'allow') return body.allow ? [] : [{ policy }];
    if (body.kind === 'where') return this.folded(conditions.get(policy, 'where', table));
    const index = selection.handlers.findIndex((each) => each.bound.policy === policy && each.table === table);
    const condition = handlerConditions[index];
    return condition ? [{ ...this.filter(condition), source: index + 1 }] : [];
  }

  private folded(condition: Condition): Filter[] {
    const { policy } = this.filter(condition);
    const rest = foldCondition(condition, this.inputs, this.inputs.assumptions);
    return rest ? [{ policy, condition: rest }] : [];
  }

  private filter(condition: Condition): Filter {
    const problem = ambiguousTable(this.inputs.bound, condition);
    if (problem) throw invalidPolicy([problem]);
    this.conditions.push(condition);
    return { policy: condition.policy, condition };
  }
}
