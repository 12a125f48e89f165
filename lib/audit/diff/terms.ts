import { unique } from '../../common/collections';
import { alternativesOf, type ColumnValue, type Policy, type UserMatch } from '../../policy/policy';

const listed = (specs: readonly { text: string }[] = []) => specs.map((spec) => spec.text).join(', ');

/** In JSON, so that `1` and `"1"` differ. */
function matching(match: UserMatch = []): string {
  return match
    .map(({ path, values }) => `user.${path.join('.')}: ${JSON.stringify(values.length === 1 ? values[0] : values)}`)
    .join(', ');
}

function valuesOf(values: readonly ColumnValue[] = []): string[] {
  return unique(values.map(({ column, value }) => `${column ? `${column.text}: ` : ''}${value?.sql.trim() ?? 'null'}`));
}

/** Every key of a policy that bears on access, with its value or the items of it. */
export function termsOf(policy: Policy): Map<string, string[]> {
  const { trigger, body } = policy;
  const aggregate = trigger.kind === 'aggregate' ? trigger : undefined;
  const terms: Record<string, string | string[] | false | undefined> = {
    [trigger.kind]: listed(trigger.columns),
    table: trigger.kind === 'together' && trigger.table?.text,
    except: listed(policy.except),
    by: listed(aggregate?.by),
    minGroupSize: aggregate?.minGroupSize?.toString(),
    phase: policy.phase === 'post' && 'post',
    apis: policy.apis?.join(', '),
    actions: policy.actions.join(', '),
    always: policy.always && 'true',
    allow: body.kind === 'allow' && String(body.allow),
    where: body.kind === 'where' && body.where.sql.trim(),
    anyOf: alternativesOf(policy).map(({ when, where, check }) => {
      const keys = [
        when && `when: { ${matching(when)} }`,
        where && `where: ${where.sql.trim()}`,
        check && `check: ${check.sql.trim()}`,
      ];
      return `{ ${keys.filter(Boolean).join(', ')} }`;
    }),
    handler: body.kind === 'handler' && body.text,
    unless: matching(policy.unless),
    check: policy.check?.sql.trim(),
    otherwise: valuesOf(policy.otherwise),
    defaults: valuesOf(policy.defaults),
    references: policy.references && 'readable',
    masks: policy.masks && `[${listed(policy.masks)}]`,
    needs: listed(policy.needs),
    filterable: policy.filterable && 'true',
  };
  return new Map(
    Object.entries(terms).flatMap(([key, value]) => (value && value.length > 0 ? [[key, [value].flat()]] : [])),
  );
}
