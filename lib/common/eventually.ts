/** A promise only where there is something to wait for: while a context is tracked, each one costs about a microsecond. */
export type Eventually<T> = T | Promise<T>;

/** Not `instanceof`: the global `Promise` may be a library's, and async functions go on returning native ones. */
export function isPromise<T>(value: Eventually<T>): value is Promise<T> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function';
}

export function andThen<T, Next>(value: Eventually<T>, next: (value: T) => Eventually<Next>): Eventually<Next> {
  return isPromise(value) ? value.then(next) : next(value);
}
