import type { Action, Phase } from '../../common/decision';
import type { BoundRegistry } from '../../policy/bind';
import { type Applied, getPolicy, type SetAside } from '../../policy/get-policy';
import type { Policy } from '../../policy/policy';
import { type Probe, usesOf } from './probes';

export const ACTIONS: readonly Action[] = ['read', 'insert', 'update', 'delete'];

export type Level = 'open' | 'filtered' | 'masked' | 'aggregate only' | 'denied';

/** One thing that a policy holds back from the users whom its `unless` does not exempt. */
export type Restriction = { readonly policy: Policy } & (
  | { readonly kind: 'closed' }
  /** Existing rows have to pass the policy's body. */
  | { readonly kind: 'filter' }
  /** Written rows have to pass its `check`, or else its body. */
  | { readonly kind: 'check' }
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
}

export function accessOf(registry: BoundRegistry, action: Action, apis: readonly string[], probe: Probe): Access {
  const [own, ...others] = usesOf(probe);
  const phases: Phase[] = action === 'read' ? ['pre', 'post'] : ['pre'];
  const uses = action === 'read' ? { uses: [own, ...others] } : { uses: [own], beside: others };
  const selections = phases.map((phase) => getPolicy(registry, { phase, action, apis, ...uses }));
  const concerns = ({ table, column }: Pick<Probe, 'table' | 'column'>) =>
    table === probe.table && (probe.aggregates !== undefined || column === probe.column);
  const applied = selections.flatMap((each) => each.applied).filter((each) => each.fields.some(concerns));
  return {
    covered: !selections.some((each) => each.uncovered.some(concerns)),
    applied,
    setAside: selections.flatMap((each) => each.setAside).filter((each) => each.fields.some(concerns)),
    restrictions: applied.flatMap((each) =>
      restrictionsOf(
        each.bound.policy,
        action,
        each.masks.some((column) => own.columns.has(column) && concerns({ table: each.table, column })),
      ),
    ),
  };
}

export function restrictionsOf(policy: Policy, action: Action, masks = false): Restriction[] {
  const { body, trigger, check } = policy;
  if (body.kind === 'allow' && !body.allow) return [{ policy, kind: 'closed' }];
  const conditional = body.kind !== 'allow';
  if (policy.phase === 'post') return conditional ? [{ policy, kind: 'post', masks }] : [];
  const restrictions: Restriction[] = [];
  if (conditional && action !== 'insert') restrictions.push({ policy, kind: 'filter' });
  if ((conditional || check !== undefined) && (action === 'insert' || action === 'update'))
    restrictions.push({ policy, kind: 'check' });
  if (trigger.kind === 'aggregate' && trigger.minGroupSize !== undefined)
    restrictions.push({ policy, kind: 'group size', size: trigger.minGroupSize });
  return restrictions;
}

export function isDenied({ covered, restrictions }: Access): boolean {
  return !covered || restrictions.some(({ kind, policy }) => kind === 'closed' && !policy.unless);
}

export function levelOf(access: Access): Exclude<Level, 'aggregate only'> {
  if (isDenied(access)) return 'denied';
  if (access.restrictions.some((each) => each.kind === 'post' && each.masks)) return 'masked';
  return access.restrictions.some((each) => each.kind !== 'post') ? 'filtered' : 'open';
}

/** `dept is HR or Legal and active is true`. */
export function describeUnless({ unless }: Policy): string | undefined {
  return unless?.map(({ path, values }) => `${path.join('.')} is ${values.join(' or ')}`).join(' and ');
}
