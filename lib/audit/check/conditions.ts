import type { Table } from '../../catalog/table';
import type { Problem } from '../../common/errors';
import { ambiguousTable, undeclaredCopy } from '../../plan/conditions/ambiguous-schemas';
import type { Condition } from '../../plan/conditions/condition';
import type { Planner } from '../../plan/planner';
import { snippetsOf } from '../../policy/policy';
import { KNEX_TABLES, type Warning } from './warnings';

/** What only a database can tell of a file's conditions. */

export function compiledConditions({ bound, conditions }: Planner): { key: string; condition: Condition }[] {
  const on = (table: Table) =>
    bound.naming(table).flatMap(({ policy, everything, tables }) =>
      snippetsOf(policy).flatMap((snippet) => {
        const condition = everything || tables.includes(table) ? conditions.find(policy, snippet, table) : undefined;
        return condition ? [{ key: snippet.key, condition }] : [];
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

/** The tables that `"*"` reaches and whose statements are refused, as its SQL does not suit them. */
export function unsuitedTables({
  bound,
  conditions,
}: Planner): { readonly isBoundary: boolean; readonly problem: Problem }[] {
  return bound.catalog.tables
    .filter(({ name }) => !KNEX_TABLES.test(name))
    .flatMap((table) =>
      bound.naming(table).flatMap(({ policy, everything }) => {
        const [problem] = everything
          ? snippetsOf(policy).flatMap((snippet) => conditions.problemOf(policy, snippet, table) ?? [])
          : [];
        if (!problem) return [];
        const message = `${problem.message} Statements on it are refused. If the policy is not about it, list it under "except".`;
        return [{ isBoundary: policy.always, problem: { ...problem, message } }];
      }),
    );
}

/** `references` goes by the foreign keys that the database declares. */
export function idleReferences({ bound }: Planner): Warning[] {
  return bound.policies.flatMap(({ policy, everything, tables }): Warning[] => {
    const isIdle =
      policy.references &&
      (everything ? bound.catalog.tables : tables).every(({ foreignKeys }) => !foreignKeys?.length);
    const message =
      'The database declares no foreign key on its tables, so "references" checks nothing. Declare them, or write a "check".';
    return isIdle ? [{ kind: 'idle-references', ...policy.problem('references', message) }] : [];
  });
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
