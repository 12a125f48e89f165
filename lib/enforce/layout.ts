import { EstrelaError } from '../errors';
import { RESERVED_PREFIX } from '../sql/scanner';
import type { ResultRow } from './channel';
import type { Locator } from './post-plan';
import { groupBy } from './uses';

export type Key = string | number;

export function isAdded(name: string): boolean {
  return name.startsWith(RESERVED_PREFIX);
}

/** Where the columns of a result are in its rows. It is taken from the result itself: drivers have the last word on names. */
export class Layout {
  /** The keys of the statement's own columns. */
  readonly own: readonly Key[];
  private readonly positional: boolean;
  private readonly actual: readonly string[];
  private readonly byName: Map<string, Key[]>;
  private readonly namesakes: Map<string | undefined, number[]>;

  constructor(
    private readonly names: readonly (string | undefined)[],
    private readonly fold: (name: string) => string,
    sample: ResultRow | undefined,
    fields: readonly string[] | undefined,
    arrays = Array.isArray(sample),
  ) {
    if (arrays && !fields) throw unmatched('its rows are arrays without names');
    this.positional = arrays;
    this.actual = sample && !arrays ? Object.keys(sample) : (fields ?? names.flatMap((name) => name ?? []));
    const keys = arrays ? this.actual.map((_, index) => index) : [...new Set(this.actual)];
    this.own = keys.filter((key) => !isAdded(this.nameAt(key)));
    this.byName = groupBy<Key, string>(keys, (key) => fold(this.nameAt(key)));
    this.namesakes = groupBy(names.keys(), (index) => (names[index] === undefined ? undefined : fold(names[index])));
  }

  /** The key that holds a column; undefined if a later column of the same name has overwritten it. */
  keyOf(place: Locator): Key | undefined {
    if (typeof place === 'string') return this.byName.get(place)?.[0] ?? place;
    const name = this.names[place];
    const keys = name === undefined ? undefined : this.byName.get(this.fold(name));
    if (name === undefined || !keys) throw unmatched('a column is not there under the expected name');
    const rivals = this.namesakes.get(this.fold(name)) ?? [];
    if (this.positional) {
      if (keys.length !== rivals.length) throw unmatched('two columns share a name');
      return keys[rivals.indexOf(place)];
    }
    const exact = keys.length > 1;
    if (exact && !keys.includes(name)) throw unmatched('the names of two columns differ only in case');
    return rivals.findLast((index) => !exact || this.names[index] === name) === place
      ? exact
        ? name
        : keys[0]
      : undefined;
  }

  /** A row in which every column is null. */
  blank(): ResultRow {
    const row = (this.positional ? [] : {}) as ResultRow;
    for (const key of this.positional ? this.actual.keys() : this.own) row[key] = null;
    return row;
  }

  /** A row without the columns that the rewriter added. */
  strip(row: ResultRow): ResultRow {
    if (this.positional) return this.own.map((key) => row[key]) as unknown as ResultRow;
    const prototype = Object.getPrototypeOf(row) as object | null;
    const stripped = (prototype === Object.prototype ? {} : Object.create(prototype)) as ResultRow;
    for (const key of this.own) stripped[key] = row[key];
    return stripped;
  }

  private nameAt(key: Key): string {
    return typeof key === 'number' ? (this.actual[key] ?? '') : key;
  }
}

function unmatched(why: string): EstrelaError {
  return new EstrelaError(
    'UNSUPPORTED_SQL',
    `A post policy cannot be applied to this result, because ${why}. Select the columns under distinct aliases, into objects.`,
  );
}
