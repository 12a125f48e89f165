import { Ajv, type ErrorObject, type ValidateFunction } from 'ajv';
import { didYouMean } from '../common/suggest';
import type { Path } from './yaml-file';

export interface Violation {
  readonly path: Path;
  readonly message: string;
}

const TYPE_NAMES: Readonly<Record<string, string>> = {
  null: 'null',
  string: 'text',
  array: 'a list',
  object: 'a set of keys and values',
  boolean: 'true or false',
  integer: 'a whole number',
  number: 'a number',
};

const ACTION_WORDS = new Map(Object.entries({ select: 'read', create: 'insert', edit: 'update', remove: 'delete' }));

/* eslint-disable @typescript-eslint/no-require-imports -- A bundler follows these, and the compiler copies nothing. */
const SCHEMAS = {
  'policies.schema.json': () => require('../../schemas/policies.schema.json') as object,
  'policy-tests.schema.json': () => require('../../schemas/policy-tests.schema.json') as object,
  'decision-log.schema.json': () => require('../../schemas/decision-log.schema.json') as object,
};
/* eslint-enable @typescript-eslint/no-require-imports */

const validators = new Map<string, ValidateFunction>();

/** Checks a value against one of the files in `schemas/`, and says in plain words what is wrong. */
export function violations(schemaFile: keyof typeof SCHEMAS, value: unknown): Violation[] {
  let validate = validators.get(schemaFile);
  if (!validate) {
    validate = new Ajv({ allErrors: true, verbose: true, allowUnionTypes: true }).compile(SCHEMAS[schemaFile]());
    validators.set(schemaFile, validate);
  }
  validate(value);
  return (validate.errors ?? []).filter((error) => error.keyword !== 'if').map(describe);
}

function describe(error: ErrorObject): Violation {
  const path = error.instancePath
    .split('/')
    .slice(1)
    .map((part) => part.replaceAll('~1', '/').replaceAll('~0', '~'));
  const key = path.findLast((part) => !/^\d+$/.test(part));
  const subject = key === undefined ? 'The file' : key === path.at(-1) ? `"${key}"` : `Each item of "${key}"`;
  const params = error.params as Record<string, unknown>;
  const { data } = error;
  const say = (message: string): Violation => ({ path, message });

  switch (error.keyword) {
    case 'additionalProperties': {
      const unknown = String(params.additionalProperty);
      const known = Object.keys((error.parentSchema as { properties: object }).properties);
      return { path: [...path, unknown], message: `Unknown key "${unknown}".${didYouMean(unknown, known)}` };
    }
    case 'required':
      return say(`The key "${String(params.missingProperty)}" is missing.`);
    case 'enum': {
      const allowed = (params.allowedValues as unknown[]).map(String);
      const given = typeof data === 'object' ? '' : `, and is ${JSON.stringify(data).slice(0, 60)}`;
      const parts = typeof data === 'string' ? data.trim().split(/[\s,]+/) : [];
      const advice =
        key === 'actions' && parts.length > 1
          ? ` For several, write a list: [${parts.join(', ')}].`
          : didYouMean(
              key === 'actions' ? (ACTION_WORDS.get(String(parts[0])) ?? String(parts[0])) : String(parts[0]),
              parts.length > 0 ? allowed : [],
            );
      return say(`${subject} must be one of ${allowed.join(', ')}${given}.${advice}`);
    }
    case 'const':
      if (data === String(params.allowedValue)) return say(`${subject} must be a number. Write it without quotes.`);
      return say(`${subject} must be ${JSON.stringify(params.allowedValue)}, the only one that this release reads.`);
    case 'type': {
      const types = [params.type].flat().map(String);
      const expected = `${subject} must be ${types.map((type) => TYPE_NAMES[type] ?? type).join(' or ')}`;
      if (data === null) return say(`${expected}, and is empty.`);
      if (key === 'where' && typeof data === 'boolean' && !path.includes('anyOf'))
        return say(`${expected}. For ${data ? 'every' : 'no'} row, write "allow: ${String(data)}" in its place.`);
      if (types.includes('integer') && typeof data === 'string' && /^\d+$/.test(data))
        return say(`${expected}. Write it without quotes.`);
      if (types.includes('boolean') && typeof data === 'string')
        return say(`${expected}. YAML 1.2 reads ${JSON.stringify(data.slice(0, 40))} as text.`);
      return say(
        types.includes('string') && typeof data !== 'object' ? `${expected}. Put the value in quotes.` : `${expected}.`,
      );
    }
    case 'pattern':
    case 'minItems':
    case 'minProperties':
      return say(`${subject} must not be empty.`);
    default:
      return say(`${subject} ${error.message ?? 'is invalid'}.`);
  }
}
