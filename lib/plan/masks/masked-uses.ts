import { EstrelaError, printable } from '../../common/errors';
import type { Applied } from '../../policy/get-policy';
import type { Analysis, Role } from '../../sql/analysis';

const ROLES: Readonly<Record<Exclude<Role, 'select'>, string>> = {
  filter: 'filters or joins on',
  sort: 'sorts by',
  group: 'groups by',
  distinct: 'takes distinct values of',
  expression: 'computes with',
  'set operation': 'puts into a set operation',
  copy: 'copies',
};

/** Rule 6: anything but selecting a masked column would reveal its true value. */
export function refuseMaskedUses({ uses, writes }: Analysis, applied: readonly Applied[]): void {
  for (const { bound, table, masks } of applied) {
    const { name, filterable } = bound.policy;
    const refuse = (message: string) => new EstrelaError('MASKED_USE', printable(message), { policy: name });
    const key = writes.flatMap((write) => write.conflictColumns).find((column) => masks.includes(column));
    if (key && !filterable) {
      throw refuse(
        `The upsert can find its row by ${table.name}.${key.name}, which would reveal what the policy "${name}" masks. Insert or update by another key, or accept that with "filterable: true" on the policy.`,
      );
    }
    for (const { ref, column, role } of masks.length > 0 ? uses : []) {
      const tolerable = role === 'filter' || role === 'sort';
      if (role === 'select' || ref.table !== table || !masks.includes(column) || (filterable && tolerable)) continue;
      const advice = tolerable
        ? ', or accept that with "filterable: true" on the policy'
        : role === 'distinct'
          ? ": group by the table's key, or use whereExists, in place of distinct"
          : '';
      throw refuse(
        `The statement ${ROLES[role]} ${table.name}.${column.name}, which would reveal what the policy "${name}" masks. Select the column as it is${advice}.`,
      );
    }
  }
}
