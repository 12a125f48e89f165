import type { Column, Table } from '../../catalog/table';
import { invalidPolicy } from '../../common/errors';
import type { BoundRegistry } from '../../policy/bind';
import type { Applied, Selection } from '../../policy/get-policy';
import { type Alternative, alternativesOf, type Policy, type Snippet } from '../../policy/policy';
import type { AnalysedStatement } from '../analysed-statement';
import type { Assumptions } from '../assumptions';
import type { Mask, TableMasks } from '../masks/masked-value';
import type { StatementSelection } from '../selection';
import type { Standing } from '../standing';
import { joinParts, type Part } from '../template';
import { ambiguousTable, undeclaredCopy } from './ambiguous-schemas';
import { compose, conjunctionOf, textOf } from './compose';
import type { Condition, Filter, Inputs } from './condition';
import type { FileConditions } from './file-conditions';
import { foldCondition } from './folding';
import { follow } from './follow';
import { followedBy } from './followed-tables';

/** All that one plan depends on. */
export interface PlanInputs extends Inputs {
  readonly bound: BoundRegistry;
  readonly conditions: FileConditions;
  readonly analysed: AnalysedStatement;
  readonly selection: StatementSelection;
  readonly standing: Standing;
  readonly assumptions: Assumptions;
  /** The condition from each of the selection's handlers, in order. */
  readonly handlerConditions: readonly (Condition | undefined)[];
}

/** Turns the selected policies into what rows have to pass. No filter at all lets every row through. */
export class Filters {
  /** Every condition that has been handed out. */
  readonly conditions: Condition[] = [];
  /** One condition gives one filter, so that a check can be told to be the very filter that its rows have passed. */
  private readonly finished = new Map<Condition, Filter[]>();
  private readonly composed = new Map<Table, Map<string, Condition>>();
  private readonly reading: ReadonlyMap<Table, readonly Filter[]>;

  constructor(private readonly inputs: PlanInputs) {
    const { reads, pre } = inputs.selection;
    this.reading = new Map(reads.map(({ table }) => [table, this.of(pre, table)]));
  }

  inForce({ applied }: Pick<Selection, 'applied'>): Applied[] {
    return applied.filter(({ bound }) => !this.inputs.standing.exempt.has(bound.policy));
  }

  /** The alternatives that are for this user. */
  alternativesOf(policy: Policy): Alternative[] {
    return alternativesOf(policy).filter((each) => !this.inputs.standing.unmet.has(each));
  }

  forReading(table: Table): readonly Filter[] {
    return this.reading.get(table) ?? [];
  }

  /** Which rows of a table an action may reach. */
  of(selection: Selection, table: Table): Filter[] {
    if (selection.uncovered.some((field) => field.table === table)) return [{}];
    return this.inForce(selection).flatMap((applied) =>
      applied.table === table && !applied.bound.policy.otherwise ? this.ofBody(applied) : [],
    );
  }

  /** The masks among these policies that may hide a value of a table from this user. */
  masksOf(applied: readonly Applied[], table: Table): TableMasks {
    const masks = new Map<Column, Mask[]>();
    for (const entry of this.inForce({ applied }).filter((each) => each.table === table)) {
      const { bound, fields, aggregated } = entry;
      const { policy } = bound;
      const [filter] = policy.otherwise ? this.ofBody(entry) : [];
      for (const { column } of fields) {
        if (!filter || !column || masks.get(column)?.some((mask) => mask.policy === policy)) continue;
        const value = bound.otherwise(table, column);
        const otherwise = value && this.following(this.noted(this.inputs.conditions.get(policy, value, table, column)));
        const mask = { policy, filter, otherwise, aggregated: aggregated.includes(column) };
        masks.set(
          column,
          [...(masks.get(column) ?? []), mask].sort((a, b) => a.policy.index - b.policy.index),
        );
      }
    }
    return masks;
  }

  ofBody({ bound: { policy }, table }: Applied): Filter[] {
    const { selection, standing, handlerConditions } = this.inputs;
    const { body } = policy;
    if (body.kind === 'allow') return body.allow ? [] : [{ policy }];
    if (body.kind === 'where') return this.ofSnippet(policy, body.where, table);
    if (body.kind === 'anyOf')
      return this.anyOf(
        policy,
        table,
        this.alternativesOf(policy).map(({ where }) => this.ofSnippet(policy, where, table)),
      );
    const index = selection.handlers.findIndex((each) => each.bound.policy === policy && each.table === table);
    if (!standing.calls[index]) throw new RangeError(`The handler of "${policy.name}" has not been called.`);
    const condition = handlerConditions[index];
    return condition ? [{ policy, condition: this.noted(condition), source: index + 1 }] : [];
  }

  ofSnippet(policy: Policy, snippet: Snippet | undefined, table: Table): Filter[] {
    return snippet ? this.finish(this.inputs.conditions.get(policy, snippet, table)) : [];
  }

  /** Takes out what the user alone settles, and puts in the filters of the tables that it follows. */
  finish(condition: Condition): Filter[] {
    let filters = this.finished.get(condition);
    if (filters) return filters;
    const rest = foldCondition(this.noted(condition), this.inputs, this.inputs.assumptions);
    this.finished.set(condition, (filters = rest ? [this.following(rest)] : []));
    return filters;
  }

  /** What a row passes if it passes all the filters of any one choice. */
  anyOf(policy: Policy, table: Table, choices: readonly (readonly Filter[])[]): Filter[] {
    if (choices.some((filters) => filters.length === 0)) return [];
    const open = choices.filter((filters) => filters.every(({ condition }) => condition && !condition.never));
    const [only = choices[0] ?? [{ policy }], second] = open;
    if (!second) return [...only];
    const texts = open.map((filters) => conjunctionOf(filters, (filter) => textOf(filter, this.inputs.engine)));
    return [this.composedOf(joinParts(texts, ' or '), policy, table)];
  }

  composedOf(parts: readonly Part[], policy: Policy, table: Table): Filter {
    const known = this.composed.get(table) ?? new Map<string, Condition>();
    const key = JSON.stringify([policy.index, parts]);
    const condition = known.get(key) ?? compose(parts, policy, table, this.inputs);
    this.composed.set(table, known.set(key, condition));
    return { policy, condition };
  }

  private following(condition: Condition): Filter {
    const { policy } = condition;
    if (condition.follows.size === 0) return { policy, condition };
    const { bound, selection } = this.inputs;
    const tables = followedBy(condition, bound, selection.apis).map(({ ref, read, update }) => {
      const filters = [...this.of(read, ref.table), ...(update ? this.of(update, ref.table) : [])];
      const masks = this.masksOf(read.applied, ref.table);
      if (!condition.seeksParent) return { ref, filters, masks };
      return {
        ref,
        filters: [...filters, ...[...masks.values()].flat().map(({ filter }) => filter)],
        masks: new Map(),
      };
    });
    return { policy, condition: follow(condition, tables, this.inputs) };
  }

  private noted(condition: Condition): Condition {
    const { bound } = this.inputs;
    const [problem] = [
      ambiguousTable(bound, condition),
      ...[...condition.follows.keys()].map(({ table }) => undeclaredCopy(bound, table)),
    ].filter((each) => each !== undefined);
    if (problem) throw invalidPolicy([problem]);
    this.conditions.push(condition);
    return condition;
  }
}
