import { EstrelaError } from './errors';
import { didYouMean } from './suggest';

export interface Limits {
  /** Characters in one statement. */
  readonly sqlLength: number;
  /** Levels of brackets and `case` expressions, and of CTEs that build on each other. */
  readonly nesting: number;
  /** Columns that one statement names, with every `*` spelled out. */
  readonly columnUses: number;
  /** Tables in a chain of `:readable` and `:updatable`. */
  readonly chainLength: number;
  /** Characters in one condition, with the named conditions and the tables that it follows spelled out. */
  readonly conditionLength: number;
  /** Statements whose plans are kept. */
  readonly cacheEntries: number;
  /** Characters of SQL whose plans are kept. */
  readonly cacheCharacters: number;
  /** Schemas whose tables are kept in memory. */
  readonly cacheSchemas: number;
  /** Statements that one connection keeps prepared. */
  readonly preparedStatements: number;
  /** Milliseconds that one call of a handler may take. */
  readonly handlerTimeout: number;
}

export const DEFAULT_LIMITS: Limits = {
  sqlLength: 4_000_000,
  nesting: 200,
  columnUses: 500_000,
  chainLength: 16,
  conditionLength: 100_000,
  cacheEntries: 2_000,
  cacheCharacters: 1_000_000,
  cacheSchemas: 20_000,
  preparedStatements: 200,
  handlerTimeout: 10_000,
};

/** Timers overflow past this. */
const LARGEST = 2 ** 31 - 1;

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const entries = Object.entries<unknown>(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) {
    const known = Object.keys(DEFAULT_LIMITS);
    if (!known.includes(name)) {
      throw new TypeError(`Unknown limit "${name}".${didYouMean(name, known)} The limits are ${known.join(', ')}.`);
    }
    if (typeof value !== 'number' || !Number.isInteger(value) || value < 1 || value > LARGEST) {
      throw new TypeError(`limits.${name} must be a whole number from 1 to ${LARGEST}.`);
    }
  }
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(entries) };
}

export function limitExceeded(limit: keyof Limits, limits: Limits, what: string): EstrelaError {
  return new EstrelaError(
    'LIMIT_EXCEEDED',
    `The statement has more than ${limits[limit]} ${what}. Split it, or raise limits.${limit}.`,
  );
}
