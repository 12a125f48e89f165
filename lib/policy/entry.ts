import type { Action, Phase } from '../common/decision';
import type { Scalar } from './policy';

export type Many<T> = T | T[];
export type ListKey = 'fields' | 'together' | 'aggregate' | 'by' | 'masks' | 'needs' | 'except';
export type Attributes = Record<string, Many<Scalar>>;
export type Report = (key: string, message: string, line?: number) => void;

/** One entry of `policies`, as the schema has accepted it. */
export type Entry = Partial<
  Record<ListKey | 'apis', Many<string>> & Record<'description' | 'table' | 'where' | 'handler' | 'check', string>
> & {
  name: string;
  minGroupSize?: number;
  phase?: Phase;
  actions?: Many<Action>;
  allow?: boolean;
  anyOf?: { description?: string; when?: Attributes; where?: string; check?: string }[];
  always?: boolean;
  unless?: Attributes;
  filterable?: boolean;
  otherwise?: Scalar | null | Record<string, Scalar | null>;
  defaults?: Record<string, Scalar>;
  references?: 'readable';
};

export function list<T>(value: Many<T> | undefined): T[] {
  return value === undefined ? [] : Array.isArray(value) ? value : [value];
}

export function isBoundaryEntry({ always, phase, otherwise }: Entry): boolean {
  return always === true && phase !== 'post' && otherwise === undefined;
}

export function actionsOf(entry: Entry): Action[] {
  const usual: Action[] = isBoundaryEntry(entry) ? ['read', 'insert', 'update', 'delete'] : ['read'];
  return [...new Set(list(entry.actions ?? usual))];
}

const stores = (entry: Entry) => actionsOf(entry).some((action) => action === 'insert' || action === 'update');

/** Keys that mean something only in some policies. Anywhere else they would be silently idle. */
const DEPENDENT_KEYS: readonly [keys: (keyof Entry)[], fits: (entry: Entry) => boolean, where: string][] = [
  [['table'], (entry) => entry.together !== undefined, 'with "together"'],
  [['by', 'minGroupSize'], (entry) => entry.aggregate !== undefined, 'with "aggregate"'],
  [['masks', 'needs', 'filterable'], (entry) => entry.phase === 'post', 'with "phase: post"'],
  [['where', 'anyOf', 'aggregate', 'otherwise'], (entry) => entry.phase !== 'post', 'in a pre policy'],
  [['except', 'otherwise'], (entry) => entry.fields !== undefined, 'with "fields"'],
  [['check', 'references'], stores, 'with the actions insert or update'],
  [['defaults'], (entry) => actionsOf(entry).includes('insert'), 'with the action insert'],
];

/** Reports the keys that are missing, and those that do not go together. */
export function checkEntry(entry: Entry, report: Report): void {
  for (const keys of [['fields', 'together', 'aggregate'] as const, ['allow', 'where', 'handler', 'anyOf'] as const]) {
    const given = keys.filter((key) => entry[key] !== undefined);
    const has = given.length === 0 ? 'none' : given.join(' and ');
    if (given.length !== 1)
      report(given[1] ?? 'name', `A policy has exactly one of ${keys.join(', ')}; this has ${has}.`);
  }
  for (const [keys, fits, where] of DEPENDENT_KEYS) {
    for (const key of keys)
      if (entry[key] !== undefined && !fits(entry)) report(key, `"${key}" has a meaning only ${where}.`);
  }
  const writes = actionsOf(entry).some((action) => action !== 'read');
  if ((entry.phase === 'post' || entry.aggregate !== undefined) && writes && !isBoundaryEntry(entry))
    report('actions', 'Post policies and aggregates govern reads alone.');
  if (entry.otherwise !== undefined && writes)
    report('actions', 'A mask governs reads alone. To keep users from writing the column, add a policy for that.');
  if (entry.otherwise !== undefined && entry.allow === true && entry.apis === undefined)
    report('allow', 'With "allow: true" a mask hides nothing. To mask for everyone, write "allow: false".');
  if (entry.phase === 'post' && entry.allow === false) report('allow', 'To let no row through, use a pre policy.');
  if (entry.always && entry.apis !== undefined)
    report('apis', 'A policy with "always" holds through every API. Leave out "apis" or "always".');
  if (entry.anyOf?.some(({ check }) => check !== undefined) && !stores(entry))
    report('anyOf', 'An alternative\'s "check" has a meaning only with the actions insert or update.');
}
