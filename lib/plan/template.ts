import type { Engine } from '../dialects/dialect';
import { invalidPolicy } from '../common/errors';
import type { Policy } from '../policy/policy';
import { attribute, type Subject } from '../policy/subject';
import { isBindable, List, type Statement } from './statement';
import { asExpected, type Expected } from './conditions/expected-types';

/** `:user.x` or `:api` in a policy's condition. */
export interface Attribute {
  readonly kind: 'attribute';
  readonly text: string;
  /** Missing for `:api`. */
  readonly path?: readonly string[];
  /** It is all that an `in (…)` holds. */
  readonly list: boolean;
  readonly expected?: Expected;
  readonly policy: Policy;
}

/** A piece of a rewritten statement. Text is as the server will see it. */
export type Part =
  | string
  | Attribute
  /** A binding of the statement (source 0), of a pre handler's condition, or of one step of a write (source -1, the last). */
  | { readonly kind: 'binding'; readonly source: number; readonly index: number; readonly expected?: Expected }
  /** The name that the engine would have given a column, which on MySQL has the bound values in it. */
  | { readonly kind: 'label'; readonly parts: readonly Part[] }
  /** SQL that is known only while a write runs: the keys of its rows. */
  | { readonly kind: 'slot'; readonly name: 'keys' | 'restriction' };

export interface Values {
  readonly subject: Subject;
  readonly sources: readonly (readonly unknown[])[];
  /** The driver's way of writing a value as a literal. */
  readonly escape: (value: unknown) => string;
  readonly slots?: Partial<Record<'keys' | 'restriction', string>>;
}

/** Tags a template literal whose holes are parts. */
export function sql(text: TemplateStringsArray, ...holes: (Part | readonly Part[])[]): Part[] {
  return text.flatMap((piece, index) => [piece, holes[index] ?? []].flat());
}

export function joinParts(pieces: readonly (readonly Part[])[], separator: string): Part[] {
  return pieces.flatMap((piece, index) => (index === 0 ? piece : [separator, ...piece]));
}

export function attributeValue({ path, text, policy }: Attribute, { user, apis }: Subject): unknown {
  if (!path) return apis[0] ?? null;
  const value = attribute(user, path);
  if (value !== undefined) return value;
  const advice = 'Give every signed-in user this attribute, if only as null.';
  throw invalidPolicy([
    policy.problem('where', `The condition reads ${text}, which this user does not have. ${advice}`),
  ]);
}

/** A rewritten statement, ready for the values of one execution. */
export class Template {
  private readonly parts: Part[] = [];
  /** MySQL drivers may fill in a question mark inside a string, and not all know `NO_BACKSLASH_ESCAPES`. Then they get no bindings at all. */
  readonly inlines: boolean;
  /** The text when every binding is one value, if nothing else in it varies. */
  private readonly usual?: string;
  private readonly holes: Exclude<Part, string>[];

  constructor(
    parts: readonly Part[],
    private readonly engine: Engine,
  ) {
    const { features } = engine.syntax;
    for (const given of parts) {
      const part =
        typeof given === 'string' && features.has('numbered-placeholders') ? given.replaceAll('?', '\\?') : given;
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
    if (fixed && !this.inlines) this.usual = this.parts.map((part) => (typeof part === 'string' ? part : '?')).join('');
  }

  render(values: Values): Statement {
    if (this.usual !== undefined) {
      const bindings = this.holes.map((hole) => this.valueOf(hole, values));
      if (!bindings.some((value) => value instanceof List)) return { sql: this.usual, bindings };
    }
    const bindings: unknown[] = [];
    const mark = this.inlines
      ? (value: unknown) => this.literal(value, values)
      : (value: unknown) => (bindings.push(value), '?');
    return { sql: this.write(this.parts, values, mark), bindings };
  }

  /** The text with `?` for every value, for a decision to show. */
  show(values: Values): string {
    return this.write(this.parts, { ...values, slots: undefined }, () => '?');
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
        else if (value.values.length > 0) text += value.values.map(mark).join(', ');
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
      if (hole.expected !== 'text') return bound;
      return bound instanceof List
        ? new List(bound.values.map((member) => asExpected(member, 'text')))
        : asExpected(bound, 'text');
    }
    if (hole.kind !== 'attribute') return undefined;
    const given = attributeValue(hole, values.subject);
    const value = Array.isArray(given)
      ? given.map((member) => asExpected(member, hole.expected))
      : asExpected(given, hole.expected);
    if (!hole.list && isBindable(value)) return value;
    const members: unknown[] = Array.isArray(value) ? value : [value];
    const arrays = this.engine.lists === 'array';
    if (!members.every(isBindable) || !(hole.list || arrays)) {
      const advice =
        Array.isArray(value) && !hole.list
          ? `A list can stand only in "in (${hole.text})".`
          : hole.expected === 'number'
            ? 'It is compared as a number, and is none.'
            : 'It must be text, a number, a boolean, a date or a list of them.';
      throw invalidPolicy([hole.policy.problem('where', `This user's ${hole.text} cannot be bound. ${advice}`)]);
    }
    return arrays ? members : new List(members);
  }
}
