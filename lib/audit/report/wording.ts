import { unique } from '../../common/collections';
import { type Alternative, alternativesOf, isBoundary, type Policy, type Snippet } from '../../policy/policy';
import { describeMatch, type Restriction } from '../access/access';

/** Policies in an auditor's words. */

export const ALL_ROWS = 'all rows';
export const ALL_ROWS_WITHIN = 'all rows within that';
export const TRUE_VALUES = ', but statements may filter and sort on the true one';

const sqlOf = (snippet: Snippet | undefined) => snippet?.sql.trim();

/** `users whose role is admin`, `anyone, if is_public`. */
function spell({ when, where }: Alternative, condition = where): string {
  const who = when ? `users whose ${describeMatch(when) ?? ''}` : 'anyone';
  return condition ? `${who}, if ${condition.sql.trim()}` : who;
}

/** A description speaks of the rows that an alternative reaches, and not of a `check` that stands in for its `where`. */
function whoGets(policy: Policy, conditionOf: (alternative: Alternative) => Snippet | undefined): string {
  const described = (each: Alternative) => (conditionOf(each) === each.where ? each.description : undefined);
  return alternativesOf(policy)
    .map((each) => described(each)?.trim().replace(/\.$/, '') ?? spell(each, conditionOf(each)))
    .join('; ');
}

export function describeRestriction(restriction: Restriction): string {
  const { policy } = restriction;
  const { body, check, filterable } = policy;
  const rows = body.kind === 'where' ? `rows where ${body.where.sql.trim()}` : 'rows that its handler admits';
  const passing = body.kind === 'anyOf' ? whoGets(policy, ({ where }) => where) : rows;
  switch (restriction.kind) {
    case 'closed':
      return 'no rows';
    case 'filter':
      return passing;
    case 'check': {
      if (restriction.of === 'check') return `afterwards ${sqlOf(check) ?? ''}`;
      const written = body.kind === 'anyOf' ? whoGets(policy, (each) => each.check ?? each.where) : rows;
      return restriction.updates && written !== passing ? `afterwards, by the same alternative: ${written}` : written;
    }
    case 'references':
      return 'its foreign keys point at rows that the user may read';
    case 'mask': {
      const shown = sqlOf(restriction.otherwise) ?? 'null';
      if (body.kind === 'allow') return `always ${shown}`;
      return `the value ${body.kind === 'anyOf' ? 'for' : 'in'} ${passing}; otherwise ${shown}`;
    }
    case 'group size':
      return `groups of ${restriction.size} rows or more`;
    case 'post':
      if (!restriction.masks) return 'its handler sees the rows, and may drop or add some';
      return `its handler may change the value${filterable ? TRUE_VALUES : ''}`;
  }
}

/** Its keys, as headings and their text. */
export function termsOf(policy: Policy): (readonly [heading: string, text: string])[] {
  const { trigger, body, check, masks, needs, filterable, except, otherwise, defaults } = policy;
  const texts = (specs: readonly { text: string }[] = []) => specs.map((spec) => spec.text).join(', ');
  const values = (listed: Policy['defaults'] = []) =>
    unique(listed.map(({ column, value }) => `${column ? `${column.text}: ` : ''}${sqlOf(value) ?? 'null'}`)).join(
      ', ',
    );
  const headings = {
    fields: isBoundary(policy) ? 'Tables' : 'Any of the columns',
    together: 'The columns together',
    aggregate: 'Aggregates',
  };
  const aggregate = trigger.kind === 'aggregate' ? trigger : undefined;
  const terms: (readonly [string, string | undefined])[] = [
    [headings[trigger.kind], texts(trigger.columns)],
    ['Except', texts(except)],
    ['Always', policy.always ? 'no API or aggregate lifts it' : undefined],
    ['Filters the table', trigger.kind === 'together' ? trigger.table?.table : undefined],
    ['Grouped or filtered by', texts(aggregate?.by)],
    ['Smallest group', aggregate?.minGroupSize?.toString()],
    ['Lets through', body.kind === 'allow' ? (body.allow ? 'all rows' : 'no rows') : undefined],
    ['Condition', body.kind === 'where' ? sqlOf(body.where) : undefined],
    ...alternativesOf(policy).map((each, index) => {
      const text = `${spell(each)}${each.check ? `; afterwards ${each.check.sql.trim()}` : ''}`;
      return [
        index === 0 ? 'For' : 'Or for',
        each.description === undefined ? text : `${each.description.trim()} (${text})`,
      ] as const;
    }),
    ['Other rows hold', values(otherwise)],
    ['Afterwards', sqlOf(check)],
    ['Defaults', values(defaults)],
    ['Foreign keys', policy.references ? 'point at readable rows' : undefined],
    ['Spares users whose', describeMatch(policy.unless)],
    ['Masks', texts(masks)],
    ['Handler reads', texts(needs)],
    ['True values', filterable ? 'may be filtered and sorted on' : undefined],
    ['Handler', body.kind === 'handler' ? body.text : undefined],
  ];
  return terms.flatMap(([heading, text]) => (text ? [[heading, text] as const] : []));
}
