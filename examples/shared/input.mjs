/** Readers for what a request sends. They judge its form, and never who may do what. */

export class HttpError extends Error {
  /** The mark by which Express's own errors say that their message is fit for the client. */
  expose = true;

  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

function invalid(name, form) {
  throw new HttpError(400, `${name} must be ${form}.`);
}

export function id(value, name = 'The id') {
  const whole = typeof value !== 'object' && /^[1-9]\d{0,8}$/.test(value);
  return whole ? Number(value) : invalid(name, 'a whole number from 1 to 999999999');
}

export function ids(value, name) {
  if (!Array.isArray(value) || value.length > 100) invalid(name, 'a list of at most 100 ids');
  return value.map((each) => id(each, `Each of ${name}`));
}

export function text(value, name) {
  const fits = typeof value === 'string' && value.trim() !== '' && value.length <= 200 && !value.includes('\0');
  return fits ? value : invalid(name, 'text of 1 to 200 characters');
}

export function day(value, name) {
  const real = typeof value === 'string' && new Date(value).toJSON()?.slice(0, 10) === value;
  return real ? value : invalid(name, 'a date such as 2030-01-31');
}

export const oneOf = (choices) => (value, name) =>
  choices.includes(value) ? value : invalid(name, `one of ${choices.join(', ')}`);

/** Reads a JSON object with a reader for each key. Those in `required` must be there, and at least one key always. */
export function body({ body: given }, readers, required = Object.keys(readers)) {
  const known = Object.keys(readers);
  const keys = Array.isArray(given) ? [] : Object.keys(given ?? {});
  if (keys.length === 0) invalid('The body', `a JSON object with the keys ${known.join(', ')}`);
  const unknown = keys.find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new HttpError(400, `The body has the unknown key "${unknown}". It takes ${known.join(', ')}.`);
  const wanted = known.filter((key) => keys.includes(key) || required.includes(key));
  return Object.fromEntries(wanted.map((key) => [key, readers[key](given[key], `"${key}"`)]));
}
