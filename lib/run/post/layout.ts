import { groupBy, isSameList } from '../../common/collections';
import { EstrelaError } from '../../common/errors';
import type { Locator } from '../../plan/masks/post-plan';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Result, ResultRow } from '../connection';

export type Key = string | number;

export function isAdded(name: string): boolean {
  return name.startsWith(RESERVED_PREFIX);
}

/** A result, or a batch of one. A stream has only its rows to go by. */
export type Shape = Pick<Result, 'rows'> & Partial<Pick<Result, 'fields' | 'positional'>>;

function isPositional({ rows, positional }: Shape): boolean {
  return positional ?? Array.isArray(rows[0]);
}

function prototypeOf({ rows: [sample] }: Shape): unknown {
  return sample ? Object.getPrototypeOf(sample) : Object.prototype;
}

/** The layout of a result in which only the rewriter's own columns are sought. */
export function plainLayout(shape: Shape): Layout {
  return new Layout([], (name) => name, shape);
}

/** Reads the columns that a write's check has added. */
export function addedColumns(result: Result): (row: ResultRow, name: string) => unknown {
  const layout = plainLayout(result);
  return (row, name) => row[layout.keyOf(name) ?? name];
}

/** Where the columns of a result are in its rows. It is taken from the result itself: drivers have the last word on names. */
export class Layout {
  /** The keys of the statement's own columns. */
  readonly own: readonly Key[];
  readonly positional: boolean;
  readonly prototype: unknown;
  private readonly actual: readonly string[];
  private readonly byName: Map<string, Key[]>;
  private readonly namesakes: Map<string | undefined, number[]>;

  constructor(
    private readonly names: readonly (string | undefined)[],
    private readonly fold: (name: string) => string,
    shape: Shape,
  ) {
    const arrays = (this.positional = isPositional(shape));
    if (arrays && !shape.fields) throw unmatched('its rows are arrays without names');
    this.prototype = prototypeOf(shape);
    this.actual = this.namesIn(shape);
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
    const winner = rivals.findLast((index) => !exact || this.names[index] === name);
    if (winner !== place) return undefined;
    return exact ? name : keys[0];
  }

  /** A row in which every column is null. */
  blank(): ResultRow {
    const row = (this.positional ? [] : {}) as ResultRow;
    for (const key of this.positional ? this.actual.keys() : this.own) row[key] = null;
    return row;
  }

  /** Whether another result is laid out in the same way. */
  fits(shape: Shape): boolean {
    const sameKind = isPositional(shape) === this.positional && prototypeOf(shape) === this.prototype;
    return sameKind && isSameList(this.namesIn(shape), this.actual);
  }

  private namesIn({ rows: [sample], fields }: Shape): readonly string[] {
    return sample && !this.positional ? Object.keys(sample) : (fields ?? this.names.flatMap((name) => name ?? []));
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
