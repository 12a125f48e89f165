import type { Column } from '../../catalog/catalog';
import { type Engine, type Row, qualifiedName } from '../../dialects/dialect';
import { RESERVED_PREFIX } from '../../sql/read/scanner';
import type { Channel } from '../../run/connection';
import { columnsRead, type Filter, type Placement, renderFilters } from '../conditions/condition';
import type { Rewriter } from '../rewriter';
import { joinParts, type Part, sql, Template, type Values } from '../template';
import { type Denials, type PathRules, type TargetRules, uncheckable, wasFilter } from './rules';
import { feeds } from './self-reference';

const ROW = `${RESERVED_PREFIX}row`;

/** Keys are put into SQL as the engine wrote them, but only if they are nothing other than literals. */
const LITERAL = String.raw`(?:-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|(?:_utf8mb4 )?[xX]'[\dA-F]*'|'[^'\\]*(?:''[^'\\]*)*')`;
const KEY = new RegExp(`^${LITERAL}(?:,${LITERAL})*$`);

export interface Judgement {
  readonly main: unknown;
  readonly conflict: unknown;
  readonly shown: boolean;
}

/** Finds the rows that a write has stored by their keys, and judges them as they stand in the table. */
export class StoredRows {
  readonly key: readonly Column[];
  /** The table with its schema, and with the alias that `placement` knows. */
  readonly table: string;
  readonly from: string;
  readonly placement: Placement;
  /** Makes a select read the current rows and hold them. */
  readonly lock: string;
  private readonly keys: NonNullable<Engine['keys']>;
  private readonly judging: Template;

  constructor(
    private readonly rewriter: Rewriter,
    private readonly rules: TargetRules,
    denials: Denials,
    /** Columns that the key had better not be made of. */
    avoid: readonly Column[] = [],
  ) {
    const { engine, catalog } = rewriter;
    const { ref, main, conflict, visible } = rules;
    const { table } = ref;
    const key = catalog.identity(table, avoid) ?? catalog.identity(table);
    if (!key || !engine.keys || key.some((column) => column.type === 'float')) {
      throw uncheckable(
        rules,
        'its rows have no key to find them by. Give the table a primary key of integers, text, UUIDs or dates.',
      );
    }
    this.key = key;
    this.keys = engine.keys;
    this.table = qualifiedName(engine, table);
    this.from = `${this.table} as ${ROW}`;
    const locks = !engine.capabilities.has('single-writer');
    this.lock = locks ? ' for update' : '';
    this.placement = { name: ROW, qualifier: ROW, locks, fewRows: true };

    const without = { ...this.placement, except: (qualifier: string) => sql`not ${this.among(qualifier)}` };
    const verdict = (path: PathRules | undefined, inserts: boolean) => {
      const placements = (check: Filter): Placement[] => {
        if (!path || inserts) return [without];
        if (!feeds(check, path.written)) return [this.placement];
        // The filter has already judged the same row against the table as it was.
        const touched =
          check.condition &&
          columnsRead(check.condition, check.condition.parsed.tree).some(
            (column) => column.computed || path.written.columns.includes(column),
          );
        return wasFilter(check, path) && !touched && !table.triggers ? [this.placement] : [this.placement, without];
      };
      return denials.verdict(path?.checks ?? [], ref, placements);
    };
    const columns = [
      sql`${this.literal(ROW)} as k`,
      sql`${verdict(main, rules.write.node.kind === 'insert')} as main`,
      sql`${verdict(conflict, false)} as conflict`,
      sql`${visible.length === 0 ? ['1'] : sql`case when ${renderFilters(visible, this.placement, engine)} then 1 else 0 end`} as shown`,
    ];
    this.judging = new Template(
      sql`select ${joinParts(columns, ', ')} from ${this.from} where ${this.among(ROW)}${this.lock}`,
      engine,
    );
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
    const literals = this.key.map((column, index) => this.keys.literal(expressions[index] ?? 'null', column));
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
    const safe = this.rewriter.engine.capabilities.has('single-writer')
      ? (key: string) => KEY.test(key.replaceAll('\\', ''))
      : (key: string) => KEY.test(key);
    if (!unique.every(safe)) throw uncheckable(this.rules, 'the key of a written row is not a plain value.');
    return this.key.length === 1 ? unique.join(', ') : this.keys.rows + unique.map((key) => `(${key})`).join(', ');
  }

  /** The verdicts on those of these rows that exist, by key. */
  async judge(channel: Channel, values: Values, keys: readonly string[]): Promise<Map<string, Judgement>> {
    if (keys.length === 0) return new Map();
    const { sql: text, bindings } = this.judging.render({ ...values, slots: { keys: this.list(keys) } });
    const judgement = (row: Row): Judgement => ({
      main: row.main,
      conflict: row.conflict,
      shown: Number(row.shown) === 1,
    });
    return new Map((await channel.ask(text, bindings)).map((row) => [String(row.k), judgement(row)]));
  }

  private column(qualifier: string, column: Column): string {
    return `${qualifier}.${this.rewriter.engine.quote(column.name)}`;
  }
}
