import type { Catalog } from '../../catalog/catalog';
import type { TableRef, Write, Written } from '../../sql/analysis';
import type { Filter } from '../conditions/condition';
import type { Filters, PlanInputs } from '../conditions/filters';
import type { WriteSelection } from '../selection';
import { describeFields } from '../uncovered';
import { readingRefs } from '../uses';
import { checksOf } from './checks';
import type { Denial } from './denial';
import { denied } from './denials';

/** What the policies ask of the rows that one action writes. */
export interface PathRules {
  readonly written: Written;
  /** Which existing rows it may reach. */
  readonly filters: readonly Filter[];
  /** What its rows must satisfy once stored. */
  readonly checks: readonly Filter[];
}

/** What the policies ask of a write to one table. */
export interface TargetRules {
  readonly write: Write;
  readonly ref: TableRef;
  readonly main: PathRules;
  /** For an upsert: the rules for a row that exists, and why one that fails their filters is refused. */
  readonly conflict?: PathRules & { readonly refusal: string };
  /** Which written rows `returning` may show. */
  readonly visible: readonly Filter[];
}

/** The rules for each table that a statement writes. Throws if they let no row through whatever its values. */
export function targetRules(inputs: PlanInputs, filters: Filters): TargetRules[] {
  const {
    analysed,
    selection: { writes, unnamedMasks },
    catalog,
  } = inputs;
  const reading = new Set(writes.length > 0 ? readingRefs(analysed.analysis) : []);
  return writes
    .filter(({ path }) => path === 'main')
    .map((main) => {
      const {
        write,
        written: { ref },
      } = main;
      const readable = reading.has(ref) ? filters.forReading(ref.table) : [];
      // To find a row by a key that is masked in it would tell whose key that is.
      const keys = filters.masksOf(unnamedMasks, ref.table);
      const unmasked = write.conflictColumns.flatMap((column) => keys.get(column) ?? []).map(({ filter }) => filter);
      const rulesOf = (each: WriteSelection): PathRules => ({
        written: each.written,
        filters:
          each.action === 'insert'
            ? []
            : [...filters.of(each.selection, ref.table), ...readable, ...(each.path === 'conflict' ? unmasked : [])],
        checks: checksOf(each, filters, inputs),
      });
      const conflict = writes.find((each) => each.path === 'conflict' && each.written.ref === ref);
      const rules = {
        write,
        ref,
        main: rulesOf(main),
        conflict: conflict && { ...rulesOf(conflict), refusal: conflictRefusal(conflict, catalog) },
        visible: write.node.returning ? readable : [],
      };
      refuseOutright(main, rules.main, catalog);
      return rules;
    });
}

function refuseOutright({ action, selection, use }: WriteSelection, { checks }: PathRules, catalog: Catalog): void {
  if (selection.uncovered.length > 0) {
    const what = action === 'delete' ? `${catalog.label(use.table)}.*` : describeFields(selection.uncovered, catalog);
    throw denied({ why: `No policy allows "${action}" on ${what} here. Add one with "actions: [${action}]".` });
  }
  const closed = action === 'insert' ? checks.find((check) => !check.condition)?.policy?.name : undefined;
  if (closed !== undefined)
    throw denied({ why: `The policy "${closed}" lets no row into "${use.table.name}".`, policy: closed });
}

function conflictRefusal({ selection, use }: WriteSelection, catalog: Catalog): string {
  const why =
    selection.uncovered.length > 0
      ? `no policy allows "update" on ${describeFields(selection.uncovered, catalog)} here`
      : 'this user may not update it';
  return `The upsert meets a row of "${use.table.name}" that exists, and ${why}.`;
}

/** Whether the rows that a write has reached had to pass this very check to be reached. */
export function wasFilter(check: Filter, { filters }: PathRules): boolean {
  return filters.some((filter) => filter.policy === check.policy && filter.condition === check.condition);
}

/** Why an upsert is denied when it meets a row that fails the filters. */
export function conflictDenial({ refusal, filters }: NonNullable<TargetRules['conflict']>): Denial {
  return { why: refusal, policy: filters.find((filter) => filter.policy)?.policy?.name };
}
