import type { Column, Table } from '../../catalog/table';
import { unique } from '../../common/collections';
import type { Engine } from '../../dialects/dialect';
import type { Applied } from '../../policy/get-policy';
import { sameColumn } from '../../sql/analysis';
import { editsOf, textOf } from '../conditions/compose';
import { columnsRead, type Filter } from '../conditions/condition';
import type { Filters, PlanInputs } from '../conditions/filters';
import { type Mask, shownValue } from '../masks/masked-value';
import { keysWritten } from '../reach';
import type { WriteSelection } from '../selection';
import { type Part, sql } from '../template';
import { uncheckable } from './denials';

/** What the rows that one action stores must satisfy. */
export function checksOf(selection: WriteSelection, filters: Filters, inputs: PlanInputs): Filter[] {
  return selection.action === 'delete' ? [] : new Checks(selection, filters, inputs).all();
}

class Checks {
  private readonly table: Table;
  /** The columns that an update may leave otherwise than it finds them. */
  private readonly changing: readonly Column[];

  constructor(
    private readonly selection: WriteSelection,
    private readonly filters: Filters,
    private readonly inputs: PlanInputs,
  ) {
    const { action, written } = selection;
    const { table } = written.ref;
    const mayChange = (column: Column) =>
      table.triggers || table.kind !== 'table' || column.computed || written.columns.includes(column);
    this.table = table;
    this.changing = action === 'update' ? table.columns.filter(mayChange) : [];
  }

  all(): Filter[] {
    const applied = this.filters.inForce(this.selection.selection);
    return [...this.ofReferences(applied), ...applied.flatMap((each) => this.ofPolicy(each)), ...this.ofMasks()].map(
      (check) => {
        const changed = unique(check.condition?.old.values() ?? []).filter((column) => this.changing.includes(column));
        return changed.length > 0 ? { ...check, changed } : check;
      },
    );
  }

  private ofPolicy(applied: Applied): Filter[] {
    const { filters, table } = this;
    const { policy } = applied.bound;
    const { body, check } = policy;
    const own = filters.ofSnippet(policy, check, table);
    if (body.kind === 'anyOf') return [...this.ofAlternatives(applied), ...own];
    return !check || (body.kind === 'allow' && !body.allow) ? filters.ofBody(applied) : own;
  }

  /** An update has to satisfy one and the same alternative before and afterwards. */
  private ofAlternatives({ bound: { policy } }: Applied): Filter[] {
    const { filters, table } = this;
    const updates = this.selection.action === 'update';
    const choices = filters.alternativesOf(policy).map(({ where, check }) => ({
      before: updates ? filters.ofSnippet(policy, where, table) : [],
      after: filters.ofSnippet(policy, check ?? where, table),
    }));
    const open = choices.filter(({ before }) => !before.some(({ condition }) => condition?.never));
    const both = ({ before, after }: (typeof choices)[number]) => [
      ...before.map((filter) => this.onOldRow(filter)),
      ...after,
    ];
    return filters.anyOf(
      policy,
      table,
      open.length > 1 ? open.map(both) : (open.length > 0 ? open : choices).map(({ after }) => after),
    );
  }

  private ofReferences(applied: readonly Applied[]): Filter[] {
    const { table, filters } = this;
    const { conditions, catalog } = this.inputs;
    const policy = applied.find(({ bound }) => bound.policy.references)?.bound.policy;
    if (!policy) return [];
    if (table.grantedBy === 'column')
      throw uncheckable(
        table,
        `an account with column grants alone cannot see its foreign keys, which the policy "${policy.name}" goes by. Grant it REFERENCES on the whole table.`,
      );
    // The engine itself stops a write whose parent is missing, and does not say for which key.
    const why = `A row of "${table.name}" would point at a row that does not exist, or that this user may not read. The policy "${policy.name}" allows neither. A parent has to be written by an earlier statement.`;
    const denial = { why, policy: policy.name, first: true };
    const { write, written } = this.selection;
    // Only the parent's own filters could let a row vouch for itself, and those still leave the written rows out.
    const parentOf = ({ condition }: Filter) =>
      write.merge || write.node.kind === 'update'
        ? condition?.analysis.refs.find((ref) => ref !== condition.row)
        : undefined;
    return keysWritten(table, written.columns, catalog.naming.column)
      .flatMap((key) => filters.finish(conditions.reference(policy, key, table)))
      .map((check) => ({ ...check, denial, parent: parentOf(check) }));
  }

  /** A fetched row that is saved whole would put its masks in the place of the stored values. */
  private ofMasks(): Filter[] {
    const { action, written } = this.selection;
    const masks = action === 'update' ? this.filters.masksOf(this.inputs.selection.storedMasks, this.table) : undefined;
    return written.columns.flatMap((column) => (masks?.get(column) ?? []).map((mask) => this.ofMask(column, mask)));
  }

  private ofMask(column: Column, mask: Mask): Filter {
    const { table } = this;
    const { engine } = this.inputs;
    const { policy, filter, otherwise } = mask;
    const name = engine.quote(column.name);
    const [open, between, close] = engine.distinct;
    const fetched = (value: Part[]) => asFetched(column, value, engine);
    const differs = otherwise
      ? sql`${open}${fetched([engine.castTo(column).join(name)])}${between}${fetched(shownValue(column, otherwise, (each) => this.oldText(each), engine))}${close}`
      : // A composite value that has a NULL field is not "not null".
        [
          column.type === 'other' && engine.capabilities.has('typed-bindings')
            ? `${name} is distinct from null`
            : `${name} is not null`,
        ];
    const why = `The update would store the mask of the policy "${policy.name}" in ${table.name}.${column.name}, and destroy the value behind it. Leave that column out.`;
    const check = this.filters.composedOf(sql`${differs} or (${this.oldText(filter)})`, policy, table);
    return { ...check, denial: { why, policy: policy.name } };
  }

  private onOldRow(filter: Filter): Filter {
    const { policy, condition } = filter;
    const isSame =
      !condition || !columnsRead(condition, condition.parsed.tree).some((column) => this.changing.includes(column));
    return isSame || !policy ? filter : this.filters.composedOf(this.oldText(filter), policy, this.table);
  }

  /** A filter's text with `:old` before each column that may change. */
  private oldText(filter: Filter): Part[] {
    const { engine } = this.inputs;
    const { condition } = filter;
    if (!condition) return textOf(filter, engine);
    const { analysis, row, policy } = condition;
    const isUnclear = [...analysis.meanings].some(
      ([node, { relations }]) =>
        relations.some(({ ref }) => ref === row) && (node.kind === 'star' || !analysis.sites.has(node)),
    );
    if (isUnclear)
      throw uncheckable(
        this.table,
        `the policy "${policy.name}" has to judge the row as it was, and reads it whole or by an ambiguous name. Name each column with its table.`,
      );
    const edits = editsOf(filter, condition);
    for (const [node, { relation, output }] of analysis.sites) {
      const column = relation?.ref === row ? sameColumn(output)?.column : undefined;
      if (column && this.changing.includes(column)) edits.replace(node, [` :old.${engine.quote(column.name)} `]);
    }
    return edits.render(condition.parsed.tree);
  }
}

/** What is left of a value that has been fetched and is saved again. */
function asFetched({ type, typeName }: Column, value: Part[], { capabilities }: Engine): Part[] {
  const isTyped = capabilities.has('typed-bindings');
  // JSON that has been parsed and written again has lost its white space.
  if (typeName === 'json' || type === 'text')
    return sql`replace(replace(${isTyped ? sql`cast(${value} as text)` : value}, ' ', ''), '\n', '')`;
  if (capabilities.has('affinities')) return value;
  // A `Date` has no microseconds, and MariaDB sends six digits of a float.
  if (/^(timestamp|timestamptz|datetime)$/.test(typeName))
    return isTyped ? sql`date_trunc('milliseconds', ${value})` : sql`left(concat(${value}), 23)`;
  // The column pads what is stored in it, and a mask is not.
  if (typeName === 'binary') return sql`trim(trailing x'00' from ${value})`;
  return typeName === 'float' ? sql`concat(${value})` : value;
}
