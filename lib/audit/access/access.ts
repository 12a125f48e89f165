import type { Column } from '../../catalog/table';
import type { Action, Phase } from '../../common/decision';
import type { BoundRegistry } from '../../policy/bind';
import { type Applied, getPolicy, type SetAside } from '../../policy/get-policy';
import type { Policy, Snippet, UserMatch } from '../../policy/policy';
import { type SelectedDefault, selectDefaults } from '../../policy/select-defaults';
import { type Probe, usesOf } from './probes';

export const ACTIONS: readonly Action[] = ['read', 'insert', 'update', 'delete'];

export type Level = 'open' | 'filtered' | 'masked' | 'aggregate only' | 'denied';

/** One thing that a policy holds back from the users whom its `unless` does not exempt. */
export type Restriction = { readonly policy: Policy } & (
  | { readonly kind: 'closed' }
  /** Existing rows have to pass the policy's body. */
  | { readonly kind: 'filter' }
  /** Written rows have to pass its `check`, or else its body. */
  | { readonly kind: 'check'; readonly of: 'check' | 'body'; readonly updates: boolean }
  | { readonly kind: 'references' }
  /** Rows that fail its body show `otherwise`, or NULL, in the column. */
  | { readonly kind: 'mask'; readonly column?: Column; readonly otherwise?: Snippet; readonly aggregated?: boolean }
  | { readonly kind: 'group size'; readonly size: number }
  /** Rows go through its handler, which `masks` the column in question or only sees it. */
  | { readonly kind: 'post'; readonly masks: boolean }
);

/** What GetPolicy says of one probe. */
export interface Access {
  readonly covered: boolean;
  readonly applied: readonly Applied[];
  readonly setAside: readonly SetAside[];
  readonly restrictions: readonly Restriction[];
  /** For an insert: what its row gets in the columns that it gives no value, covered or not. */
  readonly defaults: readonly SelectedDefault[];
}

export function accessOf(registry: BoundRegistry, action: Action, apis: readonly string[], probe: Probe): Access {
  const [used, ...others] = usesOf(probe);
  const phases: Phase[] = action === 'read' ? ['pre', 'post'] : ['pre'];
  const uses = action === 'read' ? { uses: [used, ...others] } : { uses: [used], beside: others };
  const selections = phases.map((phase) => getPolicy(registry, { phase, action, apis, ...uses }));
  const concerns = ({ table, column }: Pick<Probe, 'table' | 'column'>) =>
    table === probe.table && (probe.aggregates !== undefined || column === probe.column);
  const applied = selections.flatMap((each) => each.applied).filter((each) => each.fields.some(concerns));
  return {
    covered: !selections.some((each) => each.uncovered.some(concerns)),
    applied,
    setAside: selections.flatMap((each) => each.setAside).filter((each) => each.fields.some(concerns)),
    restrictions: applied.flatMap(({ bound, table, fields, masks, aggregated }) => {
      const { policy } = bound;
      const own = restrictionsOf(
        policy,
        action,
        masks.some((column) => used.columns.has(column) && concerns({ table, column })),
      );
      if (!policy.otherwise) return own;
      const columns = fields.filter(concerns).flatMap(({ column }) => column ?? []);
      return own.flatMap((mask) =>
        columns.map((column) => ({
          ...mask,
          column,
          otherwise: bound.otherwise(table, column),
          aggregated: aggregated.includes(column),
        })),
      );
    }),
    defaults: action === 'insert' ? selectDefaults(registry, apis, probe.table, used.columns) : [],
  };
}

export function restrictionsOf(policy: Policy, action: Action, masks = false): Restriction[] {
  const { body, trigger, check } = policy;
  const isClosed = body.kind === 'allow' && !body.allow;
  const conditional = body.kind !== 'allow';
  if (policy.otherwise) return isClosed || conditional ? [{ policy, kind: 'mask' }] : [];
  if (isClosed) return [{ policy, kind: 'closed' }];
  if (policy.phase === 'post') return conditional ? [{ policy, kind: 'post', masks }] : [];
  const restrictions: Restriction[] = [];
  const updates = action === 'update';
  if (conditional && action !== 'insert') restrictions.push({ policy, kind: 'filter' });
  if (updates || action === 'insert') {
    if (body.kind === 'anyOf' || (conditional && !check))
      restrictions.push({ policy, kind: 'check', of: 'body', updates });
    if (check) restrictions.push({ policy, kind: 'check', of: 'check', updates });
    if (policy.references) restrictions.push({ policy, kind: 'references' });
  }
  if (trigger.kind === 'aggregate' && trigger.minGroupSize !== undefined)
    restrictions.push({ policy, kind: 'group size', size: trigger.minGroupSize });
  return restrictions;
}

export function isDenied({ covered, restrictions }: Access): boolean {
  return !covered || restrictions.some(({ kind, policy }) => kind === 'closed' && !policy.unless);
}

export function levelOf(access: Access): Exclude<Level, 'aggregate only'> {
  if (isDenied(access)) return 'denied';
  if (access.restrictions.some((each) => each.kind === 'mask' || (each.kind === 'post' && each.masks))) return 'masked';
  return access.restrictions.some((each) => each.kind !== 'post') ? 'filtered' : 'open';
}

/** `dept is HR or Legal and active is true`. */
export function describeMatch(match: UserMatch | undefined): string | undefined {
  return match?.map(({ path, values }) => `${path.join('.')} is ${values.join(' or ')}`).join(' and ');
}
