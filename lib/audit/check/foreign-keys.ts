import { type Column, type Table, visibleColumns } from '../../catalog/table';
import { unique } from '../../common/collections';
import type { Planner } from '../../plan/planner';
import { grants, isBoundary, type Policy } from '../../policy/policy';
import { isDenied } from '../access/access';
import { apisOn } from '../access/matrix';
import { accessTo, quoted, unheld } from './openness';
import { rowColumns } from './row-columns';
import type { Structure } from './structure';
import type { Warning } from './warnings';

type Write = 'delete' | 'update';

/** The engine carries a write on into other tables, whose policies are not asked. */
export function cascades(planner: Planner, { foreignKeys }: Structure): Warning[] {
  const { catalog } = planner.bound;
  return unique(foreignKeys.map(({ parent }) => parent)).flatMap((root) =>
    (['delete', 'update'] as const).flatMap((start) => {
      const warnings: Warning[] = [];
      const steps: [Table, Write][] = [[root, start]];
      for (const [parent, cause] of steps)
        for (const { child, rules } of foreignKeys.filter((key) => key.parent === parent)) {
          if (!/^(cascade|set )/.test(rules[cause])) continue;
          const effect = rules[cause] === 'cascade' ? cause : 'update';
          const gap = gapOf(planner, [root, start], parent, [child, effect]);
          if (gap) {
            const message = `Each ${start} on ${catalog.label(root)} can ${effect} rows of ${catalog.label(child)} ("on ${cause} ${rules[cause]}"), without ${quoted(gap.missing)}. Make the foreign key restrict, or narrow this policy to match.`;
            warnings.push({ kind: 'cascade', ...gap.grant.problem('actions', message) });
          }
          if (effect === 'delete' && !steps.some(([table]) => table === child)) steps.push([child, effect]);
        }
      return warnings;
    }),
  );
}

function keysBetween({ bound: { catalog } }: Planner, child: Table, parent: Table) {
  const find = (table: Table, names: readonly string[]) => names.flatMap((name) => catalog.column(table, name) ?? []);
  return (child.foreignKeys ?? [])
    .filter((key) => catalog.table(key.table, key.schema) === parent)
    .map(({ columns, targets }) => ({
      columns: find(child, columns),
      targets: targets.length > 0 ? find(parent, targets) : (catalog.primaryKey(parent) ?? []),
    }));
}

function gapOf(
  planner: Planner,
  [root, start]: [Table, Write],
  parent: Table,
  [child, effect]: [Table, Write],
): { grant: Policy; missing: Policy[] } | undefined {
  const { bound } = planner;
  const keys = keysBetween(planner, child, parent);
  const pointing = keys.flatMap(({ columns }) => columns);
  const causes = start === 'update' ? keys.flatMap(({ targets }) => targets) : [undefined];
  // A filter on the foreign key alone follows the parent, whose own filter has had its say.
  const follows = (policy: Policy) => {
    const columns = rowColumns(planner, policy, child);
    return columns.length > 0 && columns.every((column) => pointing.includes(column));
  };
  for (const api of apisOn(bound, root, start))
    for (const column of causes) {
      const front = accessTo(bound, start, api, { table: root, column });
      const grant = front.applied.find((each) => grants(each.bound.policy))?.bound.policy;
      if (!grant || isDenied(front)) continue;
      const wanted = (effect === 'delete' ? visibleColumns(child) : pointing)
        .flatMap((each) => accessTo(bound, effect, api, { table: child, column: each }).restrictions)
        .filter(({ kind, policy }) => kind !== 'check' && !(front.restrictions.length > 0 && follows(policy)));
      const missing = unheld(bound.registry, wanted, front.restrictions);
      if (missing.length > 0) return { grant, missing };
    }
  return undefined;
}

/** Foreign keys into a table with a boundary, which a user may write with no check on where they point. */
export function crossingKeys(planner: Planner): Warning[] {
  const { bound } = planner;
  const { catalog } = bound;
  return catalog.tables.flatMap((child) =>
    unique((child.foreignKeys ?? []).flatMap((key) => catalog.table(key.table, key.schema) ?? [])).flatMap((parent) => {
      const boundary = bound
        .naming(parent)
        .find(({ policy }) => isBoundary(policy) && policy.actions.includes('read'))?.policy;
      if (!boundary) return [];
      return keysBetween(planner, child, parent)
        .filter(({ columns }) => isUnchecked(planner, child, columns))
        .map(({ columns }): Warning => {
          const message = `${catalog.label(child)} (${columns.map(({ name }) => name).join(', ')}) can be made to point at a row of ${catalog.label(parent)} beyond this boundary. Add "references: readable" to a policy on writing it, or put the boundary's column in the foreign key.`;
          return { kind: 'crossing-key', ...boundary.problem('always', message) };
        });
    }),
  );
}

function isUnchecked(planner: Planner, table: Table, columns: readonly Column[]): boolean {
  const { bound } = planner;
  const readsKey = (policy: Policy) => rowColumns(planner, policy, table).some((column) => columns.includes(column));
  return (['insert', 'update'] as const).some((action) =>
    apisOn(bound, table, action).some((api) =>
      columns.some((column) => {
        const access = accessTo(bound, action, api, { table, column });
        return (
          !isDenied(access) &&
          !access.restrictions.some(
            ({ kind, policy }) => kind === 'references' || (kind === 'check' && readsKey(policy)),
          )
        );
      }),
    ),
  );
}
