import type { Table } from '../../catalog/table';
import type { Problem } from '../../common/errors';
import { ambiguousTable, undeclaredCopy } from '../../plan/conditions/ambiguous-schemas';
import type { Condition } from '../../plan/conditions/condition';
import { type ConditionKey, conditionsOf } from '../../plan/conditions/file-conditions';
import type { Planner } from '../../plan/planner';
import type { Warning } from './warnings';

/** What only a database can tell of a file's conditions. */

function compiledConditions({ bound, conditions }: Planner): { key: ConditionKey; condition: Condition }[] {
  const on = (table: Table) =>
    bound.naming(table).flatMap(({ policy, everything, tables }) =>
      conditionsOf(policy).flatMap(([key]) => {
        const condition = everything || tables.includes(table) ? conditions.find(policy, key, table) : undefined;
        return condition ? [{ key, condition }] : [];
      }),
    );
  return bound.catalog.tables.flatMap(on);
}

/** The statements that would be refused for want of `schemas`. */
export function schemaProblems(planner: Planner): Problem[] {
  const { bound } = planner;
  return [
    ...bound.catalog.tables.flatMap((table) => undeclaredCopy(bound, table) ?? []),
    ...compiledConditions(planner).flatMap(({ condition }) => ambiguousTable(bound, condition) ?? []),
  ];
}

/** Under a collation that ignores case or accents, the tenant `acme` is also `ACME` and `acmé`. */
export function looseComparisons(planner: Planner): Warning[] {
  const warnings = compiledConditions(planner).flatMap(({ key, condition: { policy, parsed, expected, analysis } }) =>
    parsed.parameters.flatMap(({ text, start }): Warning[] => {
      const column = expected.get(start)?.column;
      const table = analysis.uses.find((use) => use.column === column)?.ref.table;
      if (!table || column?.looseCollation === undefined || text === ':api') return [];
      const message = `${text} is compared with ${planner.bound.catalog.label(table)}.${column.name} under ${column.looseCollation}, so values that differ in case or accents can match. If those can belong to different users, give the column a binary collation.`;
      return [{ kind: 'collation', ...policy.problem(key, message) }];
    }),
  );
  return [...new Map(warnings.map((warning) => [JSON.stringify(warning), warning])).values()];
}
