import type { Table } from '../../catalog/table';
import type { Problem } from '../../common/errors';
import type { BoundRegistry } from '../../policy/bind';
import { isCopy, isDeclared } from '../../policy/declared-schemas';
import { grants } from '../../policy/policy';
import { lastName } from '../../sql/tree';
import type { Condition } from './condition';

/** The two ways in which a policy that was written for one schema would silently miss its copy in another. */

function declare(schema: string): string {
  return `If ${schema} is a copy of one layout, list it under "schemas" at the top of the policy file.`;
}

/** A table that only `"*"` reaches, though a policy names its like in another schema. */
export function undeclaredCopy({ catalog, naming }: BoundRegistry, table: Table): Problem | undefined {
  const reaching = naming(table);
  if (reaching.length === 0 || reaching.some((bound) => !bound.everything)) return undefined;
  for (const original of catalog.schemas.flatMap((schema) => schema.table(table.name) ?? [])) {
    const bound = isCopy(table, original, catalog.naming)
      ? (naming(original).find((each) => !each.everything) ??
        reaching.find((each) => grants(each.policy) && each.excepted.some((field) => field.table === original)))
      : undefined;
    if (!bound) continue;
    const name = `${table.schema}.${table.name}`;
    return bound.policy.problem(
      bound.policy.trigger.kind,
      `It names ${original.schema}.${original.name}, and not ${name}, which has the same columns and which only "*" reaches. ${declare(table.schema)} Otherwise give ${name} a policy that names it.`,
    );
  }
  return undefined;
}

/** A bare name in a condition that finds one table on the search path, while the filtered table has another beside it. */
export function ambiguousTable({ registry, catalog }: BoundRegistry, condition: Condition): Problem | undefined {
  const { policy, table, origins = [] } = condition;
  const refs = [condition, ...origins].flatMap(({ analysis, row }) => analysis.refs.filter((ref) => ref !== row));
  for (const { node, table: found } of refs.filter((ref) => ref.node.path.length === 1)) {
    const beside = catalog.table(lastName(node.path).text, table.schema);
    // A shared table's condition is about the tenant whose schema is on the path.
    const meant = isDeclared(registry, catalog, found.schema) && catalog.table(table.name) === table;
    if (!beside || beside === found || meant) continue;
    return policy.problem(
      policy.body.kind === 'allow' ? 'check' : policy.body.kind,
      `For ${table.schema}.${table.name}, "${found.name}" could mean ${beside.schema}.${beside.name} or ${found.schema}.${found.name}. ${declare(table.schema)} Otherwise write the name with its schema.`,
    );
  }
  return undefined;
}
