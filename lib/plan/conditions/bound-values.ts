import { handlerFailed, invalidPolicy } from '../../common/errors';
import { isDate, isPlainObject } from '../../common/kinds';
import type { Subject } from '../../context/subject';
import type { Engine } from '../../dialects/dialect';
import { attribute } from '../../policy/attributes';
import type { Policy } from '../../policy/policy';
import { isBindable, List } from '../statement';
import type { Expected } from './expected-types';
import type { OperandType } from './operand-types';

/** A place in a policy's condition that takes a value. */
interface Place {
  readonly policy: Policy;
  readonly engine: Engine;
  readonly expected?: Expected;
}

/** `:user.x` or `:api`. */
export interface Attribute extends Place {
  readonly kind: 'attribute';
  readonly text: string;
  /** Missing for `:api`. */
  readonly path?: readonly string[];
  /** It is all that an `in (…)` holds. */
  readonly list: boolean;
}

/** A binding in the condition that a pre handler has made. */
export type HandlerValue = Place & { readonly expected: Expected };

const MISMATCH = Symbol('mismatch');
const NUMBER = /^[+-]?(?:\d+\.?\d*|\.\d+)$/;
const TIME = /^(\d{4})-(\d\d?)-(\d\d?)(?:[ T]([01]?\d|2[0-3]):[0-5]?\d(?::[0-5]?\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?$/;
const NOUNS: Readonly<Record<OperandType, string>> = {
  integer: 'a whole number',
  number: 'a number',
  flag: 'a boolean',
  text: 'text',
  time: 'a date',
  json: 'JSON',
  array: 'a list',
  scalar: 'one value',
};

export function attributeOf(text: string, place: Place, list = false): Attribute {
  return { kind: 'attribute', text, path: text === ':api' ? undefined : text.split('.').slice(1), list, ...place };
}

/** What is bound for an attribute: a `List` inside `in (…)`, and otherwise one value. */
export function attributeValue(place: Attribute, { user, apis }: Subject): unknown {
  const { path, text, policy, list } = place;
  const given = path ? attribute(user, path) : (apis[0] ?? null);
  if (given === undefined) {
    const why = `The condition reads ${text}, which this user does not have. Give every signed-in user this attribute, if only as null.`;
    throw invalidPolicy([policy.problem('where', why)]);
  }
  if (!list) return bindable(given, place);
  return new List((Array.isArray(given) ? given : [given]).map((member) => bindable(member, place)));
}

function unbindable({ policy, text }: Attribute, why: string): never {
  throw invalidPolicy([policy.problem('where', `This user's ${text} cannot be bound. ${why}`)]);
}

function bindable(value: unknown, place: Attribute): unknown {
  const { text, list, expected, engine } = place;
  if (expected?.type === 'json' && isStructure(value)) return JSON.stringify(value);
  if (Array.isArray(value) && expected?.type === 'array' && engine.lists === 'array' && value.every(isBindable))
    return value;
  if (Array.isArray(value) && !list)
    unbindable(
      place,
      `A list can stand only in "in (${text})"${engine.lists === 'array' ? ', or where an array does' : ''}.`,
    );
  if (!isBindable(value)) unbindable(place, 'It must be text, a finite number, a boolean, a date or a list of them.');
  // `true` is a value of a flag or of a literal's type, and no key.
  if (
    typeof value === 'boolean' &&
    (expected?.type === 'integer' || (expected?.type === 'number' && expected.untyped === false))
  )
    unbindable(place, 'It is compared with a number, and is a boolean. Give it as 1 or 0.');
  const converted = convert(value, place);
  return converted === MISMATCH
    ? unbindable(place, `It is compared as ${NOUNS[expected?.type ?? 'scalar']}, but is something else.`)
    : converted;
}

export function handlerValue(place: HandlerValue, value: unknown): unknown {
  const { type } = place.expected;
  if (value instanceof List) return new List(value.values.map((member) => handlerValue(place, member)));
  if (type === 'json' && Array.isArray(value)) return JSON.stringify(value);
  const converted =
    type === 'json' || type === 'array' || type === 'scalar'
      ? value
      : isStructure(value)
        ? MISMATCH
        : convert(value, place);
  if (converted !== MISMATCH && !(type === 'scalar' && Array.isArray(value))) return converted;
  throw handlerFailed(place.policy, `made a condition that compares ${NOUNS[type]} with a value that is none.`);
}

function isStructure(value: unknown): boolean {
  return Array.isArray(value) || isPlainObject(value);
}

/** The value in the form that the engine compares without converting it. NULL matches nothing. */
function convert(value: unknown, { expected, engine }: Place): unknown {
  if (value === null || !expected) return value;
  const converted = asType(value, expected, engine);
  return converted === MISMATCH && expected.equality ? null : converted;
}

function asType(value: unknown, expected: Expected, engine: Engine): unknown {
  switch (expected.type) {
    case 'text':
      return typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean'
        ? String(value)
        : value;
    case 'time':
      return isDate(value) || (typeof value === 'string' && isTime(value)) ? value : MISMATCH;
    case 'flag':
      return value === 'true' || value === 'false' ? Number(value === 'true') : asNumber(value, expected, engine);
    case 'integer':
    case 'number':
      return asNumber(value, expected, engine);
    case 'json':
    case 'array':
    case 'scalar':
      return value;
  }
}

function asNumber(value: unknown, { type, column }: Expected, { capabilities, syntax }: Engine): unknown {
  // Knex gives SQLite a date as its milliseconds.
  if (typeof value === 'object') return isDate(value) && capabilities.has('single-writer') ? value : MISMATCH;
  if (typeof value !== 'string') return value;
  const whole = /^[+-]?\d+$/.test(value);
  if (!whole && (type !== 'number' || !NUMBER.test(value))) return MISMATCH;
  if (value.replace(/\D/g, '').length <= 15) return Number(value);
  // Beside a column the engine reads the digits exactly, and not every driver can bind a BigInt.
  if (column && !(whole && syntax.features.has('client-side-bindings'))) return value;
  return whole ? BigInt(value) : Number(value);
}

function isTime(text: string): boolean {
  const [year = 0, month = 0, day = 0] = TIME.exec(text)?.slice(1).map(Number) ?? [];
  return month >= 1 && month <= 12 && day >= 1 && new Date(Date.UTC(year, month - 1, day)).getUTCDate() === day;
}
