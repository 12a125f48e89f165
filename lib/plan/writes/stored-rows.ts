import type { Column, Table } from '../../catalog/table';
import { type Engine, qualifiedName } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import { columnsRead, type Filter } from '../conditions/condition';
import { type Placement, renderFilters } from '../conditions/render';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql, Template } from '../template';
import type { Denial } from './denial';
import { Denials, uncheckable } from './denials';
import { lastingKey, OLD_ROW, oldColumns } from './old-values';
import { feeds } from './self-reference';
import { type PathRules, type TargetRules, wasFilter } from './target-rules';

const ROW = `${RESERVED_PREFIX}row`;

/** Keys are put into SQL as the engine wrote them, but only if they are nothing other than literals. */
const LITERAL = String.raw`(?:-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|(?:_utf8mb4 )?[xX]'[\dA-F]*'|'[^'\\]*(?:''[^'\\]*)*')`;
const KEY = new RegExp(`^${LITERAL}(?:,${LITERAL})*$`);
const VALUE = new RegExp(`(${LITERAL}|NULL)(?:,|$)`, 'gy');
/** On SQLite a backslash is an ordinary character. */
const SQLITE_VALUE = new RegExp(VALUE.source.replaceAll(String.raw`'\\]`, `']`), 'gy');

/** The SQL that finds the rows of a write by their keys, and judges them as they stand in the table. */
export class StoredRows {
  readonly table: Table;
  readonly key: readonly Column[];
  /** The table with its schema, and with the alias that `placement` knows. */
  readonly name: string;
  readonly from: string;
  readonly placement: Placement;
  /** Ends a select, so that it reads all current rows and holds them. */
  readonly tail: string;
  /** Selects `k`, the verdicts `main` and `conflict`, and `shown`, for the rows whose keys are in its slot. */
  readonly judging: Template;
  readonly denials: readonly Denial[];
  /** The columns whose values from before the write `judging` needs. */
  readonly old: readonly Column[];
  private readonly engine: Engine;
  private readonly keys: NonNullable<Engine['keys']>;

  constructor(
    { engine, catalog }: Rewriter,
    rules: TargetRules,
    /** Columns that the key had better not be made of. */
    avoid: readonly Column[] = [],
  ) {
    const { table } = rules.ref;
    if (table.kind === 'virtual')
      throw uncheckable(
        table,
        'it is a virtual table, which does not tell which rows it has stored. Allow the write without a condition, or fill it from a trigger.',
      );
    this.old = oldColumns(rules);
    const key =
      this.old.length > 0 ? lastingKey(rules, catalog) : (catalog.identity(table, avoid) ?? catalog.identity(table));
    if (!key || !engine.keys || key.some((column) => column.type === 'float'))
      throw uncheckable(
        table,
        table.grantedBy === 'column'
          ? 'this account sees no key to find its rows by. Grant it SELECT on the columns of the primary key.'
          : 'its rows have no key to find them by. Give the table a primary key of integers, text, UUIDs or dates.',
      );
    this.table = table;
    this.key = key;
    this.engine = engine;
    this.keys = engine.keys;
    this.name = qualifiedName(engine, table);
    this.from = `${this.name} as ${ROW}`;
    const locks = !engine.capabilities.has('single-writer');
    this.tail = `${engine.allRows}${locks ? ' for update' : ''}`;
    this.placement = {
      name: ROW,
      qualifier: ROW,
      locks,
      fewRows: true,
      old: (column) => {
        const value = `${OLD_ROW}.v${this.old.indexOf(column)}`;
        // MySQL 5.7 makes text of the JSON in a union.
        return [locks && column.typeName === 'json' ? engine.castTo(column).join(value) : value];
      },
    };
    const denials = new Denials(engine);
    this.judging = this.judgingOf(rules, denials);
    this.denials = denials.list;
  }

  private judgingOf({ write, main, conflict, visible }: TargetRules, denials: Denials): Template {
    const { table, engine, placement } = this;
    const without = { ...placement, except: (qualifier: string) => sql`not ${this.among(qualifier)}` };
    const verdict = (path: PathRules | undefined, inserts: boolean) => {
      const placements = (check: Filter): Placement[] => {
        if (!path || inserts) return [without];
        if (!feeds(check, path.written)) return [placement];
        // The filter has already judged the same row against the table as it was.
        const touched =
          check.condition &&
          columnsRead(check.condition, check.condition.parsed.tree).some(
            (column) => column.computed || path.written.columns.includes(column),
          );
        return wasFilter(check, path) && !touched && !table.triggers ? [placement] : [placement, without];
      };
      return denials.verdict(path?.checks ?? [], table, placements);
    };
    const columns = [
      sql`${this.literal(ROW)} as k`,
      sql`${verdict(main, write.node.kind === 'insert')} as main`,
      sql`${verdict(conflict, false)} as conflict`,
      sql`${visible.length === 0 ? ['1'] : sql`case when ${renderFilters(visible, placement, engine)} then 1 else 0 end`} as shown`,
    ];
    return new Template(
      sql`select ${joinParts(columns, ', ')} from ${this.from}${this.old.length > 0 ? this.joinOld() : []} where ${this.among(ROW)}${this.tail}`,
      engine,
    );
  }

  /** The first select has no rows, and gives the others their types and collations. */
  private joinOld(): Part[] {
    const named = (columns: readonly Column[], letter: string) =>
      columns.map((column, index) => `${this.column(ROW, column)} as ${letter}${index}`);
    const types = `select ${[...named(this.key, 'k'), ...named(this.old, 'v')].join(', ')} from ${this.from} where 1 = 0`;
    const matches = this.key.map((column, index) => `${OLD_ROW}.k${index} = ${this.column(ROW, column)}`);
    return sql` left join (${types}${{ kind: 'slot', name: 'old' }}) as ${OLD_ROW} on ${matches.join(' and ')}`;
  }

  /** An expression for the values that `judging` will need, as SQL text. */
  oldLiteral(qualifier: string): string {
    return this.joined(this.old.map((column) => this.keys.anyLiteral(this.column(qualifier, column), column)));
  }

  /** What fills the slot for the old values, from each row's key and `oldLiteral`. */
  oldRows(rows: ReadonlyMap<string, string>): string {
    const { engine } = this;
    const columns = [...this.key, ...this.old];
    const listed = this.keys.rows !== '';
    const tuples = [...rows].map(([key, values]) => {
      const text = `${key},${values}`;
      const found = [...text.matchAll(engine.capabilities.has('single-writer') ? SQLITE_VALUE : VALUE)].map(
        ([, value = '']) => value,
      );
      if (found.length !== columns.length || found.join() !== text)
        throw uncheckable(this.table, 'a row had a value that is not a plain one.');
      // SQLite has written each value in its own type, and text needs none.
      return columns
        .map((column, index) =>
          listed || column.type === 'text' ? found[index] : engine.castTo(column).join(found[index]),
        )
        .join(', ');
    });
    if (tuples.length === 0) return '';
    return listed
      ? ` union all ${this.keys.rows}(${tuples.join('), (')})`
      : ` union all select ${tuples.join(' union all select ')}`;
  }

  /** An expression for a row's key as SQL text. */
  literal(qualifier: string): string {
    return this.literalOf(this.key.map((column) => this.column(qualifier, column)));
  }

  /** The same for a key whose columns have these values. They may hold bindings, so each first stands in the text as a numbered gap. */
  literalFor(values: readonly (readonly Part[])[]): Part[] {
    return this.literalOf(values.map((_, index) => `(\0${index}\0)`))
      .split('\0')
      .flatMap((piece, index) => (index % 2 === 0 ? [piece] : (values[Number(piece)] ?? [])));
  }

  private literalOf(expressions: readonly string[]): string {
    return this.joined(this.key.map((column, index) => this.keys.literal(expressions[index] ?? 'null', column)));
  }

  private joined(literals: readonly string[]): string {
    return this.keys.concat(literals.flatMap((literal, index) => (index === 0 ? [literal] : ["','", literal])));
  }

  /** The condition that a row has one of the keys in the slot. */
  among(qualifier: string): Part[] {
    return sql`(${this.tuple(qualifier)} in (${{ kind: 'slot', name: 'keys' }}))`;
  }

  tuple(qualifier: string): string {
    return `(${this.key.map((column) => this.column(qualifier, column)).join(', ')})`;
  }

  list(keys: Iterable<string>): string {
    const unique = [...new Set(keys)];
    const safe = this.engine.capabilities.has('single-writer')
      ? (key: string) => KEY.test(key.replaceAll('\\', ''))
      : (key: string) => KEY.test(key);
    if (!unique.every(safe)) throw uncheckable(this.table, 'the key of a written row is not a plain value.');
    return this.key.length === 1 ? unique.join(', ') : this.keys.rows + unique.map((key) => `(${key})`).join(', ');
  }

  private column(qualifier: string, column: Column): string {
    return `${qualifier}.${this.engine.quote(column.name)}`;
  }
}
