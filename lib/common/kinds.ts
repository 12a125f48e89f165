import { types } from 'node:util';

/**
 * Tests that hold across realms. Jest runs each file in one of its own, while native drivers and Node's modules make
 * their errors, dates and objects in another.
 */

export function isError(value: unknown): value is Error {
  const { message, stack } = (typeof value === 'object' ? (value ?? {}) : {}) as Partial<Error>;
  return value instanceof Error || (typeof message === 'string' && typeof stack === 'string');
}

export const { isDate } = types;

export function isPlainObject(value: unknown): value is object {
  const prototype: unknown = typeof value === 'object' && value !== null ? Object.getPrototypeOf(value) : null;
  return (
    prototype !== null &&
    Object.getPrototypeOf(prototype) === null &&
    Object.hasOwn(prototype as object, 'isPrototypeOf')
  );
}
