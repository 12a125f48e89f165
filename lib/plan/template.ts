import type { Subject } from '../context/subject';
import type { Engine } from '../dialects/dialect';
import { type Attribute, attributeValue, type HandlerValue, handlerValue } from './conditions/bound-values';
import { List, requireRoom, requireSendable, type Statement } from './statement';

/** A piece of a rewritten statement. Text is as the server will see it. */
export type Part =
  | string
  | Attribute
  /** A binding of the statement (source 0), of a pre handler's condition, or of one step of a write (source -1, the last). */
  | { readonly kind: 'binding'; readonly source: number; readonly index: number; readonly handler?: HandlerValue }
  /** The name that the engine would have given a column, which on MySQL has the bound values in it. */
  | { readonly kind: 'label'; readonly parts: readonly Part[] }
  /** SQL that is known only while a write runs: the keys of its rows, and their old values. */
  | { readonly kind: 'slot'; readonly name: Slot };

type Slot = 'keys' | 'restriction' | 'old';

export interface Values {
  readonly subject: Subject;
  readonly sources: readonly (readonly unknown[])[];
  /** The driver's way of writing a value as a literal. */
  readonly escape: (value: unknown) => string;
  readonly slots?: Partial<Record<Slot, string>>;
}

/** Tags a template literal whose holes are parts. */
export function sql(text: TemplateStringsArray, ...holes: (Part | readonly Part[])[]): Part[] {
  return text.flatMap((piece, index) => [piece, holes[index] ?? []].flat());
}

export function joinParts(pieces: readonly (readonly Part[])[], separator: string): Part[] {
  return pieces.flatMap((piece, index) => (index === 0 ? piece : [separator, ...piece]));
}

/** A rewritten statement, ready for the values of one execution. */
export class Template {
  private readonly parts: Part[] = [];
  /** MySQL drivers may fill in a question mark inside a string, and not all know `NO_BACKSLASH_ESCAPES`. Then they get no bindings at all. */
  readonly inlines: boolean;
  /** The text when every binding is one value, if nothing else in it varies. */
  private readonly usual?: string;
  /** Placeholders are numbered here, as what Knex does to a question mark depends on who has patched it. */
  private readonly native: boolean;
  private readonly holes: Exclude<Part, string>[];

  constructor(
    parts: readonly Part[],
    private readonly engine: Engine,
  ) {
    const { features } = engine.syntax;
    this.native = features.has('numbered-placeholders');
    for (const part of parts) {
      const last = this.parts.at(-1);
      if (typeof part === 'string' && typeof last === 'string') this.parts[this.parts.length - 1] = last + part;
      else this.parts.push(part);
    }
    this.holes = this.parts.filter((part) => typeof part !== 'string');
    this.inlines =
      features.has('client-side-bindings') &&
      (engine.capabilities.has('literal-backslashes') ||
        this.parts.some((part) => typeof part === 'string' && part.includes('?')) ||
        this.holes.some((hole) => hole.kind === 'label'));
    const fixed = this.holes.every(
      (hole) => hole.kind === 'binding' || (hole.kind === 'attribute' && (!hole.list || engine.lists === 'array')),
    );
    let count = 0;
    if (fixed && !this.inlines)
      this.usual = this.parts.map((part) => (typeof part === 'string' ? part : this.placeholder(++count))).join('');
  }

  render(values: Values): Statement {
    const statement = this.renderUsual(values) ?? this.renderAny(values);
    requireSendable(statement, this.engine);
    requireRoom(statement, values.sources[0] ?? [], this.engine);
    return statement;
  }

  /** The text as Knex would write it, with `?` for every value, for a decision to show. */
  show(values: Values): string {
    const parts = this.parts.map((part) =>
      typeof part === 'string' && this.native ? part.replaceAll('?', '\\?') : part,
    );
    return this.write(parts, { ...values, slots: undefined }, () => '?');
  }

  private renderUsual(values: Values): Statement | undefined {
    if (this.usual === undefined) return undefined;
    const bindings = this.holes.map((hole) => this.valueOf(hole, values));
    return bindings.some((value) => value instanceof List)
      ? undefined
      : { sql: this.usual, bindings, native: this.native };
  }

  private renderAny(values: Values): Statement {
    const bindings: unknown[] = [];
    const mark = (value: unknown) =>
      this.inlines ? this.literal(value, values) : this.placeholder(bindings.push(value));
    return { sql: this.write(this.parts, values, mark), bindings, native: this.native };
  }

  private placeholder(number: number): string {
    return this.native ? `$${number}` : '?';
  }

  private write(parts: readonly Part[], values: Values, mark: (value: unknown) => string): string {
    let text = '';
    for (const part of parts) {
      if (typeof part === 'string') text += part;
      else if (part.kind === 'slot') text += values.slots?.[part.name] ?? '';
      else if (part.kind === 'label')
        text += this.label(this.write(part.parts, values, this.inlines ? mark : () => '?'));
      else {
        const value = this.valueOf(part, values);
        if (!(value instanceof List)) text += mark(value);
        else if (value.values.length > 0) text += value.values.map((member) => mark(member)).join(', ');
        else text += this.engine.lists === 'array' ? '' : this.engine.lists.empty;
      }
    }
    return text;
  }

  private label(text: string): string {
    return this.engine.quote(this.engine.labelOf(text));
  }

  private literal(value: unknown, values: Values): string {
    const plain = typeof value === 'string' && this.engine.capabilities.has('literal-backslashes');
    return plain ? `'${value.replaceAll("'", "''")}'` : values.escape(value);
  }

  private valueOf(hole: Exclude<Part, string>, values: Values): unknown {
    if (hole.kind === 'binding') {
      const bound = values.sources.at(hole.source)?.[hole.index];
      return hole.handler ? handlerValue(hole.handler, bound) : bound;
    }
    if (hole.kind !== 'attribute') return undefined;
    const value = attributeValue(hole, values.subject);
    return value instanceof List && this.engine.lists === 'array' ? value.values : value;
  }
}
