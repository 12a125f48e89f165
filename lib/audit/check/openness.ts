import type { Action } from '../../common/decision';
import type { BoundRegistry, Field } from '../../policy/bind';
import { alternativesOf, type Policy, type Registry, type Snippet } from '../../policy/policy';
import { type Access, accessOf, type Restriction } from '../access/access';
import { tokensOf } from './tokens';

/** Whether one way to some data keeps back what another does. */

export function accessTo(bound: BoundRegistry, action: Action, api: string | null, field: Field): Access {
  return accessOf(bound, action, api === null ? [] : [api], { ...field, beside: [] });
}

const wordsByPolicy = new WeakMap<Policy, string[]>();

/** The tokens of a policy's body and of the named conditions that it uses. A `when` counts as its attributes. */
export function wordsOf(registry: Registry, policy: Policy): string[] {
  const known = wordsByPolicy.get(policy);
  if (known) return known;
  const { body } = policy;
  const alternatives = alternativesOf(policy);
  const words = [
    ...alternatives.flatMap(({ when = [] }) => when.map(({ path }) => `:user.${path.join('.')}`)),
    ...(body.kind === 'handler' ? [`${body.path}#${body.export}`] : []),
    ...wordsIn(registry, body.kind === 'where' ? [body.where] : alternatives.flatMap(({ where }) => where ?? [])),
  ];
  wordsByPolicy.set(policy, words);
  return words;
}

/** The tokens of some SQL, and of the named conditions that it uses. */
export function wordsIn({ conditions }: Registry, snippets: readonly Snippet[]): string[] {
  const texts = new Set(snippets.map(({ sql }) => sql));
  const words: string[] = [];
  for (const sql of texts) {
    const tokens = tokensOf(sql);
    for (const [index, { text, start, end }] of tokens.entries()) {
      words.push(text);
      const named = tokens[index - 1]?.text === ':' ? conditions.get(sql.slice(start, end)) : undefined;
      if (named) texts.add(named.body.sql);
    }
  }
  return words;
}

export function attributesOf(registry: Registry, policy: Policy): string[] {
  return wordsOf(registry, policy).filter((word) => word.startsWith(':user.'));
}

/** The policies behind those of `wanted` for which nothing in `held` stands in. */
export function unheld(registry: Registry, wanted: readonly Restriction[], held: readonly Restriction[]): Policy[] {
  return wanted
    .filter((each) => each.kind !== 'references' && (each.kind !== 'post' || each.masks))
    .filter((each) => !held.some((other) => standsIn(registry, other, each)))
    .map(({ policy }) => policy);
}

/** Columns have other names elsewhere, so a condition on the same attributes of the user is taken for the same. */
function standsIn(registry: Registry, held: Restriction, wanted: Restriction): boolean {
  const [own, other] = [held.policy, wanted.policy];
  if (held.kind === 'references' || held.kind === 'group size' || (held.kind === 'post' && !held.masks)) return false;
  if (own === other) return true;
  if (own.unless && JSON.stringify(own.unless) !== JSON.stringify(other.unless)) return false;
  if (own.body.kind === 'allow') return true;
  if (other.body.kind === 'allow') return false;
  if (held.kind === 'post' && wanted.kind === 'post') return true;
  const attributes = attributesOf(registry, other);
  const words = wordsOf(registry, own);
  return (attributes.length > 0 ? attributes : wordsOf(registry, other)).every((word) => words.includes(word));
}

export function quoted(policies: Iterable<Policy>): string {
  return [...new Set(policies)].map(({ name }) => `"${name}"`).join(', ');
}
